"""What can be read off a state, besides its forces and energies."""
