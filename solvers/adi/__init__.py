"""The alternating-direction iteration, its shifts, and the solvers built on it."""
