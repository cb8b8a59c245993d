"""The dispatch `problem`, and its solvers: the `fast` one on its `kernel`, and `reference_lp`."""
