"""What remembers the path. The fields of a process are part of the state."""
