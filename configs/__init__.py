"""Example configs, shipped in the wheel."""
