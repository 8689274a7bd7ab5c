import pickle

import attrs
import numpy as np
import pytest

from statespace import InputError, LTISystem, StateSpaceWarning
from statespace.reducers import (
    RLRH,
    BalancedTruncation,
    FiniteHorizonH2,
    Pipeline,
    Reducer,
    SingularPerturbation,
)
from statespace.solvers import Gramian, LyapunovSolver
from tests.support import oracles
from tests.support.varying_oracles import input_output, random_ltv


@attrs.frozen
class LeadingStates(Reducer):
    order: int

    def approximate(self, system):
        V = np.eye(system.order, self.order)
        return V, V


def test_a_subclass_inherits_checks_and_reporting():
    system = oracles.random_system(discrete=True, with_mass=True)
    result = LeadingStates(1).reduce(system)
    assert result.system.poles() == pytest.approx([system.A[0, 0] / system.E[0, 0]])
    assert (result.system.dt, result.error_bound, result.stages) == (0.1, None, (result,))
    assert "LeadingStates(order=1)" in str(result) and "12 → 1" in result._repr_html_()
    with pytest.raises(InputError, match="only 12 states"):
        LeadingStates(13).reduce(system)
    with pytest.raises(InputError, match=r"Pass its \.system"):
        LeadingStates(1).reduce(result)


def test_lost_stability_warns_once_at_the_callers_line():
    system = LTISystem([[1, 3], [-3, -2]], [1, 0], [1, 0])
    with pytest.warns(StateSpaceWarning, match="unstable") as caught:
        result = (LeadingStates(2) >> LeadingStates(1)).reduce(system)
    assert [each.filename for each in caught] == [__file__]
    assert result.stable is False


def test_pipeline_composes_bases_and_adds_bounds():
    system = oracles.random_system(with_mass=True)
    first, second, third = (BalancedTruncation(order=order) for order in (9, 6, 3))
    assert first >> (second >> third) == Pipeline(first, second, third)
    result, direct = (first >> second >> third).reduce(system), third.reduce(system)
    assert [stage.order for stage in result.stages] == [9, 6, 3]
    assert result.original is system and result.error_bound.guaranteed
    assert result.error_bound.value == pytest.approx(direct.error_bound.value)
    np.testing.assert_allclose(result.V @ result.W.T, direct.V @ direct.W.T, atol=1e-9)
    assert pickle.loads(pickle.dumps(result)).system == result.system


def test_pipeline_claims_only_what_every_stage_gives():
    system = oracles.random_system()
    assert (BalancedTruncation(order=6) >> SingularPerturbation(order=3)).reduce(system).V is None
    assert (BalancedTruncation(order=6) >> LeadingStates(3)).reduce(system).error_bound is None
    with pytest.raises(InputError, match="Reducer"):
        BalancedTruncation(order=6) >> 3


def test_a_users_solver_is_called_afresh_and_not_trusted():
    class Eigen(LyapunovSolver):
        scale = 1.0

        def solve(self, equation):
            values, vectors = np.linalg.eigh(oracles.lyapunov(equation.A, equation.B))
            return Gramian(equation, self.scale * vectors * np.sqrt(values.clip(0)))

    system, solver = oracles.random_system(), Eigen()
    result = BalancedTruncation(order=4, solver=solver).reduce(system)
    np.testing.assert_allclose(result.hankel_singular_values[:6], oracles.hankel_values(system)[:6])
    assert not result.error_bound.guaranteed
    solver.scale = 2.0
    assert system.hankel_singular_values(solver)[0] == pytest.approx(4 * system.hankel_norm())


def test_a_pipeline_keeps_the_horizon_of_its_first_stage():
    system = random_ltv(0, (4,) * 11)
    result = (FiniteHorizonH2(3, horizon=7, sweeps=2) >> RLRH(2)).reduce(system)
    expected = np.linalg.norm(input_output(system, 7) - input_output(result.system))
    assert result.error().h2_norm() == pytest.approx(expected)


def test_a_stage_that_refuses_is_named():
    with pytest.raises(InputError, match=r"Stage 2 .*LeadingStates\(order=5\).*only 3 states"):
        (BalancedTruncation(order=3) >> LeadingStates(5)).reduce(oracles.random_system())
