"""No bound that is called guaranteed is exceeded, on random systems of awkward kinds."""

import numpy as np
import pytest

from statespace import LTISystem
from statespace.reducers import (
    Automatic,
    BalancedTruncation,
    BoundedRealBalancedTruncation,
    HankelNorm,
    LQGBalancedTruncation,
    PositiveRealBalancedTruncation,
    SingularPerturbation,
    StochasticBalancedTruncation,
)
from tests.support import oracles
from tests.support.balancing_oracles import disguised, passive_system, sampled_error, twins

pytestmark = pytest.mark.filterwarnings("ignore::statespace.StateSpaceWarning")


def non_normal(seed, rng):
    return oracles.random_system(
        seed, rng.integers(5, 12), *rng.integers(1, 4, 2), feedthrough=True
    )


def relaxation(seed, rng):
    """Symmetric, so that the bounds of truncation hold with equality."""
    ports = rng.standard_normal(6)
    return LTISystem(-np.diag(10 ** rng.uniform(-2, 2, 6)), ports, ports, 1)


def resonant(seed, rng):
    return passive_system(seed, 10, losses=0.02)


def repeated(seed, rng):
    single = oracles.random_system(seed, 4, 1, 1, feedthrough=True)
    return twins(single, rng.choice([0, 1e-10, 1e-7, 1e-4]))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", [non_normal, relaxation, resonant, repeated])
def test_guaranteed_bounds_hold(kind, seed):
    rng = np.random.default_rng(seed)
    plain = disguised(kind(seed, rng), seed) * 10 ** rng.uniform(-2, 2)
    plain = plain.to_discrete(0.3, "tustin") if seed % 2 else plain
    system = oracles.rescaled(plain, 10 ** rng.uniform(-4, 4, plain.order))
    order, gamma = int(rng.integers(0, 4)), 1.01 * system.hinf_norm()
    reducers = [
        BalancedTruncation(order=order),
        SingularPerturbation(order=order),
        HankelNorm(order=order),
        Automatic(order=order),
        LQGBalancedTruncation(order=order),
        StochasticBalancedTruncation(order=order),
        BoundedRealBalancedTruncation(order=order, gamma=gamma),
        BalancedTruncation(order=4) >> HankelNorm(order=order),
        HankelNorm(order=4) >> SingularPerturbation(order=order),
        BoundedRealBalancedTruncation(order=4, gamma=gamma) >> BalancedTruncation(order=order),
    ]
    if kind in (relaxation, resonant):
        reducers.append(PositiveRealBalancedTruncation(order=4) >> HankelNorm(order=order))
    checked = 0
    for reducer in reducers:
        result = reducer.reduce(system)
        if (bound := result.error_bound) is None or not bound.guaranteed:
            continue
        error = sampled_error(result, bound.norm, count=40)
        if bound.norm == "hinf":
            error = max(error, result.error().hinf_norm())
        assert error <= bound.value * (1 + 1e-7), reducer
        checked += 1
    assert checked >= 6
