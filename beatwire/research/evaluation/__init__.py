"""Scoring beats and alerts against a database's annotations."""
