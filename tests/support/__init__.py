"""Problems, references and data loaders that the tests and benchmarks share."""
