"""Reduction by balancing a pair of Gramians."""
