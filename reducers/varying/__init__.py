"""Reduction of time-varying and periodic systems."""
