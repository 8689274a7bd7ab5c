"""The dominant modes of a large sparse system, without its Schur form.

The system is projected on a growing space, and the modes of the projection are ranked. Each
leading one that is not yet a mode of the system adds the solves with B and Cᵀ at its pole, which
is a Newton step toward a pole of G. Rommes and Martins, "Efficient computation of multivariable
transfer function dominant poles using subspace acceleration".
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from statespace.analysis.transfer import boundary_points
from statespace.reducers.krylov.projection import projected
from statespace.reducers.krylov.spaces import Node, chain_weights, extended, krylov_chains
from statespace.reducers.modal.modes import Mode, modes
from statespace.solvers.errors import ConvergenceError
from statespace.solvers.linear.pencil import Pencil
from statespace.solvers.matrices import EPS, Array
from statespace.solvers.runtime.progress import progress
from statespace.systems.lti import LTISystem

Choice = Callable[[Sequence[Mode]], list[Mode]]

_RESIDUAL = 1e-9
_MOST_ROUNDS = 60
_MOST_COLUMNS = 1200
_POLES_A_ROUND = 24


def search_modes(system: LTISystem, choose: Choice) -> tuple[list[Mode], float]:
    """The modes that `choose` takes from a ranking, and an estimate of the others' dominance."""
    pencil = system._pencil
    chains = krylov_chains(pencil, system.B, system.C, _survey(system))
    weights = chain_weights(pencil, chains)
    basis = weights[:, :0]
    with progress("Dominant poles") as bar:
        for _ in range(_MOST_ROUNDS):
            blocks = [X / weights for each in chains for X in each.right]
            blocks += [Y * weights for each in chains for Y in each.left]
            # One basis for both sides keeps a symmetric pencil's poles real.
            basis = extended(basis, blocks)
            model = projected(system, basis * weights, basis / weights)
            ranked = modes(model.system)
            chosen = choose(ranked)
            lifted = [attrs.evolve(m, V=model.V @ m.V, W=model.W @ m.W) for m in chosen]
            rough = [mode for mode in lifted if not _is_exact(pencil, mode, weights)]
            if not rough:
                return lifted, sum(mode.dominance for mode in ranked if mode not in chosen)
            if basis.shape[1] > _MOST_COLUMNS:
                break
            bar.reach(1 - len(rough) / len(lifted))
            nodes = [_node(system, mode) for mode in rough[:_POLES_A_ROUND]]
            chains = krylov_chains(pencil, system.B, system.C, nodes)
    raise ConvergenceError(
        f"{len(rough)} of the {len(lifted)} dominant modes had not converged in a space of "
        f"{basis.shape[1]} vectors, as happens where the poles are ill-conditioned or none stands "
        f"out. Ask for fewer, or use BalancedTruncation or IRKA.",
        np.array([mode.pole for mode in lifted if mode not in rough]),
    )


def _survey(system: LTISystem) -> list[Node]:
    """Real points, two decades apart, from the fast end of the spectrum toward the slow end."""
    pencil = system._pencil
    fastest = abs(system.A).max() / abs(pencil.mass).max() or 1.0
    # An irrational factor keeps the points off the unstable poles of textbook examples.
    points = np.logspace(0, -8, 5) / np.pi
    if system._discrete:
        points = np.r_[boundary_points(-1j * points, 1.0).real, -1 - points[[0, 2]]]
    else:
        points = fastest * points
    return [Node(s, np.eye(system.n_inputs), np.eye(system.n_outputs), 2) for s in points]


def _node(system: LTISystem, mode: Mode) -> Node:
    """Just beside the pole, which may be exact already, in the directions of its residue."""
    margin = abs(1 - abs(mode.pole)) if system._discrete else abs(mode.pole.real)
    point = mode.pole + (1e-7 * margin + 1e-12 * abs(mode.pole) or EPS)
    inputs, outputs = (mode.W.T @ system.B).T, system.C @ mode.V
    if mode.order == 2 and mode.pole.imag:
        return Node(point, inputs @ [[1], [1j]], outputs @ [[1], [-1j]])
    return Node(point, inputs[:, :1], outputs[:, :1], depth=mode.order)


def _is_exact(pencil: Pencil, mode: Mode, weights: Array) -> bool:
    """Whether A V = E V Λ and Aᵀ W = Eᵀ W Λᵀ, relative to Λ or to the rounding of A V."""
    poles = mode.W.T @ (pencil.A @ mode.V)
    sides = (pencil, mode.V, poles, 1 / weights), (pencil.T, mode.W, poles.T, weights)
    for side, X, block, scales in sides:
        image = side.times_mass(X) @ block
        allowed = _RESIDUAL * abs(image) + 1e4 * EPS * (abs(side.A) @ abs(X))
        if np.linalg.norm(scales * (side.A @ X - image)) > np.linalg.norm(scales * allowed):
            return False
    return True
