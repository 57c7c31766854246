"""Meshes from files, with their groups and names."""
