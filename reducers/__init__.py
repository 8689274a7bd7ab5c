"""Model reduction methods, and pipelines of them."""

from statespace.reducers.balancing.truncation import BalancedTruncation, SingularPerturbation
from statespace.reducers.reducer import Pipeline, Reducer
from statespace.reducers.reduction import Approximation, ErrorBound, Reduction

__all__ = [
    "Approximation",
    "BalancedTruncation",
    "ErrorBound",
    "Pipeline",
    "Reducer",
    "Reduction",
    "SingularPerturbation",
]
