"""Nodal arrays, and the fast paths. Each of those has a fallback on the public API of Firedrake and PETSc."""
