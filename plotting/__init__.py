"""Plots of systems and reductions. Each returns its matplotlib Figure and never calls `show`."""

from statespace.plotting.convergence import convergence_plot
from statespace.plotting.frequency import bode_plot, sigma_plot
from statespace.plotting.poles import pole_plot
from statespace.plotting.responses import simulation_plot, step_plot
from statespace.plotting.states import hankel_plot, order_plot

__all__ = [
    "bode_plot",
    "convergence_plot",
    "hankel_plot",
    "order_plot",
    "pole_plot",
    "sigma_plot",
    "simulation_plot",
    "step_plot",
]
