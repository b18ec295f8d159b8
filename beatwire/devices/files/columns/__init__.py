"""Columns of numbers from any format: which is the ECG, which keep time, and what the file lacks."""
