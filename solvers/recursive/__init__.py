"""Recursive low-rank approximations of Gramians, Hankel maps and cross Gramians."""
