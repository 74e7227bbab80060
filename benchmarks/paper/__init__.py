"""Reruns the two experiments of Zahm, Billaud-Friess and Nouy (arXiv:1603.00336)."""
