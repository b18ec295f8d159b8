"""A Holter-style summary of a recording, as one HTML page, and its beats as CSV."""
