"""Stage 3: measuring and labelling each beat."""
