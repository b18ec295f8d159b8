"""Joins sources, monitors and outputs."""
