"""Minimisation of the energy at one load."""
