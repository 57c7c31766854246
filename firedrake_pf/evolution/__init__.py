"""The path of accepted steps: its energy tests, its rewinds and its states."""
