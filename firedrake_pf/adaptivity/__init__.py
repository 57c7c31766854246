"""Meshes that follow the crack: where to refine, how, and how a state gets to the new mesh."""
