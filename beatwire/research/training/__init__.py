"""Fitting every shipped weight."""
