"""What a controller keeps: its `journal`, and the `feed` of data as it has seen it."""
