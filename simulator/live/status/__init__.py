"""What an operator sees and does: the `log`, the `terminal`, `alerts`, the page and its `api`."""
