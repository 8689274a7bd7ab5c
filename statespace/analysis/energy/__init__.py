"""Gramians, their balancing, and the small models that it yields."""
