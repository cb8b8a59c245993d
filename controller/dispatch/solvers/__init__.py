"""Solvers for any `linear` programme over scenarios. They know nothing of plants."""
