"""Builds models with the sampled guarantee, and fits the terms of an assembler for them."""
