"""Builds models: bases, residual ranges, fluxes, stability bounds and the greedy loop."""
