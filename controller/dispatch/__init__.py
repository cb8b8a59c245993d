"""The site's `problem`, its statement as a linear `programme`, and the `kernel`, its fast path."""
