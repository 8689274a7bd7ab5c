"""Lyapunov solvers that project the equation on a growing Krylov subspace."""
