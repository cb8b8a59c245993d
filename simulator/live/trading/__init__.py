"""The desks that bid and command: live, and in a `rehearsal` up to one gate."""
