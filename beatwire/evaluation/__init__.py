"""Annotated databases and scoring."""
