"""Reduction to the dominant poles."""
