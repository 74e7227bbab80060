"""Local models: the ranges are cut into cells, each with small spaces of its own."""
