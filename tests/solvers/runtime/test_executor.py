import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from statespace import SingularMatrixError, UnstableSystemError, WorkerError, configure, models
from statespace.solvers.adi.iteration import Iterate
from statespace.solvers.linear import factorization
from statespace.solvers.linear.pencil import Pencil
from statespace.solvers.runtime import cluster
from statespace.solvers.runtime.executor import spread

OMEGA = np.geomspace(1, 1e4, 7)


def plate(velocity=0):
    return models.heat_plate(40, 2, velocity)


def local_client(workers):
    distributed = pytest.importorskip("distributed")
    settings = {"threads_per_worker": 1, "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(
            n_workers=workers, processes=True, host="127.0.0.1", **settings
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    yield from local_client(2)


def test_standard_executors_give_the_serial_response():
    expected = plate().frequency_response(OMEGA)
    spawn = multiprocessing.get_context("spawn")
    for pool in ThreadPoolExecutor(2), ProcessPoolExecutor(2, mp_context=spawn):
        with pool, configure(executor=pool):
            np.testing.assert_allclose(plate().frequency_response(OMEGA), expected, rtol=1e-13)
    with configure(executor=pool), pytest.raises(WorkerError, match="no more work"):
        plate().frequency_response(OMEGA)


def test_a_task_does_not_wait_for_its_own_pool():
    with ThreadPoolExecutor(1) as pool, configure(executor=pool):
        assert spread(lambda k, item: spread(pow, k, [item]), 2, [3, 4]) == [[8], [16]]


class TestCluster:
    @pytest.mark.parametrize("velocity", [0, 30])
    def test_serial_results_with_nothing_factorised_here(self, client, monkeypatch, velocity):
        expected = plate(velocity)
        expected = expected.hankel_singular_values()[:20], expected.frequency_response(OMEGA)
        sent, scatter = [], client.scatter
        monkeypatch.setattr(client, "scatter", lambda *a, **k: sent.append(a) or scatter(*a, **k))
        monkeypatch.setattr(factorization, "_SparseLU", None)
        system = plate(velocity)
        with configure(executor=client):
            np.testing.assert_allclose(system.hankel_singular_values()[:20], expected[0], 1e-10)
            np.testing.assert_allclose(system.frequency_response(OMEGA), expected[1], 1e-13)
            system.frequency_response(2 * OMEGA)
        assert len(sent) == 1

    def test_each_worker_holds_its_share_of_the_factorisations(self, client, monkeypatch):
        holders, step = {}, Iterate.step

        def recording(self, shift, factors):
            step(self, shift, factors)
            holders.setdefault(shift, set()).update(*client.who_has([factors._future]).values())

        monkeypatch.setattr(Iterate, "step", recording)
        with configure(executor=client):
            plate().hankel_singular_values()
        assert all(len(homes) == 1 for homes in holders.values())
        assert set.union(*holders.values()) == set(client.nthreads())

    def test_errors_arrive_as_our_own(self, client):
        heated = plate() + models.heat_rod(5)[[0] * 4, [0] * 4].feedback(1e6, sign=1)
        with configure(executor=client):
            with pytest.raises(UnstableSystemError):
                heated.controllability_gramian()
            with pytest.raises(SingularMatrixError):
                spread(Pencil.factorize, Pencil(np.eye(2)), [1.0])

    @pytest.mark.parametrize("lost", [1, 2])
    def test_losing_workers_midway(self, client, monkeypatch, lost):
        """With both goes every copy of the matrices, until their replacements get new ones."""
        client.wait_for_workers(2, timeout=60)
        expected, steps, step = plate().hankel_singular_values()[:20], [], Iterate.step
        victims = list(client.run(os.getpid).values())[:lost]

        def killing(self, *arguments):
            steps.append(self)
            while len(steps) >= 9 and not self.transposed and victims:
                os.kill(victims.pop(), 9)
            step(self, *arguments)

        monkeypatch.setattr(Iterate, "step", killing)
        with configure(executor=client):
            np.testing.assert_allclose(plate().hankel_singular_values()[:20], expected, 1e-10)
        assert not victims

    def test_losing_every_worker(self, client, monkeypatch):
        monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 0.5)
        step = Iterate.step

        def closing(self, *arguments):
            if len(self.history) == 2 and not self.transposed:
                client.cluster.scale(0)
                client.cluster.sync(client.cluster._correct_state)
            step(self, *arguments)

        monkeypatch.setattr(Iterate, "step", closing)
        with configure(executor=client), pytest.raises(WorkerError, match="Dask cluster"):
            plate().hankel_singular_values()
