"""Nodal arrays, and the fast paths. Each of those has a plain twin on the public API of Firedrake and PETSc."""
