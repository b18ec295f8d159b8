"""Fitting and cross-validating the networks behind the VF and AF alerts."""
