"""The energy bound: its fluxes and tensors, and what can be done with the stored ones."""
