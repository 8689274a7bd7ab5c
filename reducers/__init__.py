"""Model reduction methods, and pipelines of them."""

from statespace.reducers.automatic import Automatic, reduce
from statespace.reducers.balancing.hankel import HankelNorm
from statespace.reducers.balancing.riccati import (
    BoundedRealBalancedTruncation,
    LQGBalancedTruncation,
    PositiveRealBalancedTruncation,
    StochasticBalancedTruncation,
)
from statespace.reducers.balancing.truncation import BalancedTruncation, SingularPerturbation
from statespace.reducers.balancing.weighted import (
    FrequencyLimitedBalancedTruncation,
    FrequencyWeightedBalancedTruncation,
    TimeLimitedBalancedTruncation,
)
from statespace.reducers.comparison import Comparison, compare
from statespace.reducers.reducer import Pipeline, Reducer
from statespace.reducers.reduction import Approximation, ErrorBound, Reduction

__all__ = [
    "Approximation",
    "Automatic",
    "BalancedTruncation",
    "BoundedRealBalancedTruncation",
    "Comparison",
    "ErrorBound",
    "FrequencyLimitedBalancedTruncation",
    "FrequencyWeightedBalancedTruncation",
    "HankelNorm",
    "LQGBalancedTruncation",
    "Pipeline",
    "PositiveRealBalancedTruncation",
    "Reducer",
    "Reduction",
    "SingularPerturbation",
    "StochasticBalancedTruncation",
    "TimeLimitedBalancedTruncation",
    "compare",
    "reduce",
]
