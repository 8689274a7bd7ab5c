"""Recurrences and eigenvalue problems on sequences of matrices."""
