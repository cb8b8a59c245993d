"""The oracle: `hindsight` has what it knows, `planner` its plans, and `trader` follows them."""
