"""Stage 5: what is reported once a second."""
