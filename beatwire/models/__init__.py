"""Model files, training, and the published methods."""
