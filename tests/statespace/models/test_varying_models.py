import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from statespace.models import heat_plate, moving_source_plate, parametric_chain
from statespace.reducers import BalancedTruncation


def test_the_plate_conducts_as_stated():
    plate, laplacian = moving_source_plate(6, 16), heat_plate(6).A.toarray()
    left, right = 6 * 2 + 1, 6 * 2 + 4
    assert_allclose(plate.A[0].toarray(), np.eye(36) + 0.55 * plate.dt * laplacian, atol=1e-15)
    flow = (plate.A[2].toarray() - np.eye(36)) / plate.dt
    assert_allclose(flow[[left, right]], [laplacian[left], 0.1 * laplacian[right]], atol=1e-12)
    assert_allclose(plate.C[2][0], plate.B[0][:, 0] / plate.B[0].sum())
    assert pickle.loads(pickle.dumps(plate)) == plate


def test_a_large_plate_is_made_on_demand():
    plate = moving_source_plate(150, 2000)
    assert len(pickle.dumps(plate)) < 5e6
    assert plate.A[1234].nnz < 5 * plate.order


def test_the_chain_is_stable_and_obeys_liouville():
    chain = parametric_chain(5, 8)
    assert chain.is_stable()
    assert_allclose(np.prod(chain.multipliers()), np.exp(-0.25 * 5 * 20), rtol=1e-8)


@pytest.mark.parametrize(
    "build", [lambda: moving_source_plate(8, 40), lambda: parametric_chain(8, 10)]
)
def test_no_frozen_model_comes_close_to_a_small_varying_one(build):
    system = build()
    frozen = min((system - system.frozen(k)).h2_norm() for k in range(0, len(system.A), 5))
    assert frozen > 0.4 * system.h2_norm()
    assert BalancedTruncation(order=6).reduce(system).error().h2_norm() < 0.25 * frozen
