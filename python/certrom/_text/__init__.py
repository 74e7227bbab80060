"""Text as people and spreadsheets save it: encodings, numbers and tables. Free of SciPy."""
