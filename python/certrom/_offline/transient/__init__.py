"""Builds transient models: the pencil A + sE, its spaces, and their greedy enrichment."""
