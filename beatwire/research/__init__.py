"""Databases, scoring, all training, and reproducing the papers. Nothing live imports it."""
