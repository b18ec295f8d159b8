"""A whole recording: its figures, plots and report."""
