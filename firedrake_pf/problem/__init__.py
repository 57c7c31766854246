"""A model on a mesh, with its supports and loads."""
