"""The spaces of a method, and the terms of the system projected on them."""
