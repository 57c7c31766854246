"""Where a run keeps its path: in memory, in a temporary folder, or in its output folder."""
