"""Model reduction methods, and pipelines of them."""

from statespace.reducers.automatic import Automatic, reduce
from statespace.reducers.balancing.hankel import HankelNorm
from statespace.reducers.balancing.truncation import BalancedTruncation, SingularPerturbation
from statespace.reducers.reducer import Pipeline, Reducer
from statespace.reducers.reduction import Approximation, ErrorBound, Reduction

__all__ = [
    "Approximation",
    "Automatic",
    "BalancedTruncation",
    "ErrorBound",
    "HankelNorm",
    "Pipeline",
    "Reducer",
    "Reduction",
    "SingularPerturbation",
    "reduce",
]
