"""A seeded hunt for false certificates, hangs and crashes, on tiny and hostile problems.

A case is made from its number alone. To add a kind of problem, put a function in `FAMILIES` or
`TWISTS` of problems.py; waves.py and constraints.py draw the kinds of those names; a new
bound or way to build goes in builds.py.
"""
