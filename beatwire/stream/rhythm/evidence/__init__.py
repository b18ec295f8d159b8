"""Step 1 of the rhythm stage: what the beats and the trace show. Nothing here raises an alert."""
