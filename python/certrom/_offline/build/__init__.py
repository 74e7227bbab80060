"""Runs the loops of one call: enrichment, races, the randomized estimator and the audit."""
