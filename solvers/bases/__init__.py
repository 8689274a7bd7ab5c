"""Tall, thin matrices: low-rank factors and the bases of subspaces."""
