"""Stage 2: finding each QRS complex."""
