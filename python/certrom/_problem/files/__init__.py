"""Problem files, and the matrix files that they name."""
