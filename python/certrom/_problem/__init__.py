"""The full-order system: affine sums, constrained unknowns, sparse solvers and files."""
