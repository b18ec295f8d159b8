"""Fitting the default model, on what the live pipeline itself measures."""
