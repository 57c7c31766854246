"""Steppers say which step comes next, and whether it stands."""
