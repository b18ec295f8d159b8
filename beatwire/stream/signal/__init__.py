"""Stage 1: from raw samples to a filtered trace at the internal rate, and how far to trust it."""
