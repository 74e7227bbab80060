"""Models, parameters and coefficients: a thin layer over the core, free of SciPy."""
