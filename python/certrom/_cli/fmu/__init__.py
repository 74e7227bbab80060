"""FMUs of FMI 2.0, for model exchange and co-simulation."""
