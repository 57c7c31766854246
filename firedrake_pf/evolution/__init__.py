"""The path of accepted steps: its loads, its energy tests and its rewinds."""
