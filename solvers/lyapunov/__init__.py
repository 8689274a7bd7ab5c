"""Lyapunov and Stein equations, and the strategies that solve them."""
