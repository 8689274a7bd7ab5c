"""Responses in the time domain."""

from statespace.analysis.simulation.responses import (
    Response,
    impulse_response,
    simulate,
    states,
    step_response,
)

__all__ = ["Response", "impulse_response", "simulate", "states", "step_response"]
