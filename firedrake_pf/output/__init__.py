"""Files, plots and progress."""
