"""Meshes from Gmsh, with their physical names."""
