"""Turns multipliers, ties, penalties and quasi-definite rows into a system that needs none."""
