"""Discrete-time systems whose matrices change from step to step."""
