"""Numerical tools that know nothing of methods or certificates."""
