"""The model as UFL expressions. Nothing here knows of meshes or solvers."""
