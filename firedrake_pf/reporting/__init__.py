"""What a run has shown, in words, in plots and as progress."""
