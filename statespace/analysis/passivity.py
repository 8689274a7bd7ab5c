"""Whether a system is passive: whether ∫ uᵀy dt ≥ 0 from rest, for every input and every end."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from statespace.analysis.surrogate import surrogates
from statespace.analysis.transfer import transfer_values
from statespace.solvers.checks import fraction
from statespace.solvers.errors import InputError, SingularMatrixError, UnstableSystemError
from statespace.solvers.linear.factorization import factorize_definite
from statespace.solvers.matrices import EPS, Array, Matrix, block_matrix, is_symmetric

if TYPE_CHECKING:
    from statespace.systems.lti import LTISystem


def is_passive(system: LTISystem, tol: float = 1e-8) -> bool:
    """Whether G is positive real: no unstable pole, and G + Gᴴ ⪰ 0 throughout the unstable region.

    Lossless systems and a singular D + Dᵀ count. A system whose matrices show its stored energy,
    as those of circuits do, is certified at any size. Any other dense one is passive if no
    frequency reflects more than 1 + `tol` times what comes in, which a level-set test decides.
    Any other large sparse one must be stable, and is judged on a small model of it, so a violation
    below about 1e-8 ‖G‖∞ goes unseen.
    """
    tol = fraction("tol", tol)
    if system.n_inputs != system.n_outputs:
        raise InputError(
            f"Passivity pairs each input with an output, but the system has {system.n_inputs} "
            f"inputs and {system.n_outputs} outputs. Select ports with system[outputs, inputs]."
        )
    if not system._discrete and _stores_energy(system):
        return True
    if not system._pencil.is_large:
        return _reflects_less(system, tol)
    try:
        stand_in = next(surrogates(system))
    except UnstableSystemError as error:
        if error.pole is not None and _is_growing(error.pole, system._discrete):
            return False
        raise UnstableSystemError(
            f"{error} Its matrices do not show it to be passive either, which takes E = Eᵀ ⪰ 0, "
            f"A + Aᵀ ⪯ 0 and C = Bᵀ. Use system.to_dense() if memory allows.",
            error.pole,
        ) from None
    return _reflects_less(stand_in.system + stand_in.error * np.eye(system.n_inputs), tol)


def _is_growing(pole: complex, discrete: bool) -> bool:
    return abs(pole) > 1 + 1e-6 if discrete else pole.real > 1e-6 * max(abs(pole), 1)


def _stores_energy(system: LTISystem) -> bool:
    """Whether a multiple of xᵀE x satisfies the inequality of Kalman, Yakubovich and Popov."""
    A, B, C, D, E = system.A, system.B, system.C, system.D, system._pencil.mass
    weight = np.linalg.norm(C) / np.linalg.norm(B) if B.any() and C.any() else 1.0
    mismatch = C.T - weight * B
    mismatch[abs(mismatch) <= 64 * EPS * abs(C.T)] = 0
    dissipation = block_matrix([[-weight * (A + A.T), mismatch], [mismatch.T, D + D.T]])
    return is_symmetric(E) and _is_semidefinite(E) and _is_semidefinite(dissipation)


def _is_semidefinite(matrix: Matrix) -> bool:
    """Up to the rounding of its own diagonal, so the units of the states have no say."""
    diagonal = matrix.diagonal()
    if (diagonal < 0).any() or abs(matrix).sum(axis=1)[diagonal == 0].any():
        return False
    margin = sp.diags_array(np.where(diagonal > 0, 1e3 * EPS * diagonal, 1.0))
    return not diagonal.size or factorize_definite(matrix + margin) is not None


def _reflects_less(system: LTISystem, tol: float) -> bool:
    """Whether the scattering function S = (I − G)(I + G)⁻¹ is stable with ‖S‖∞ ≤ 1 + tol.

    The loop damps the poles that a lossless G has on the boundary, and nothing inverts D + Dᵀ.
    """
    identity = np.eye(system.n_inputs)
    try:
        units = _port_units(system)
        scattering = identity - 2 * (units @ system @ units).feedback()
    except SingularMatrixError:  # G has a pole, or G = −1, at a point that must be regular
        return False
    if not scattering.is_stable():
        if any(_is_growing(pole, system._discrete) for pole in scattering.poles()):
            return False
        scattering = scattering.minimal()  # undamped modes that no port sees do no harm
    return bool(scattering.hinf_norm() <= 1 + tol)


def _port_units(system: LTISystem) -> Array:
    """A scaling that gives each port an impedance near one, where S is most sensitive to G."""
    poles = system.poles()
    rates = abs(poles - 1) / np.maximum(abs(poles + 1), 1e-3) if system._discrete else abs(poles)
    rates = rates[rates > 1e-12 * rates.max(initial=float(system._discrete))]
    rate = 1.137 * np.exp(np.log(rates).mean()) if rates.size else 1.0
    point = 1 + 2 * rate if system._discrete else rate
    sizes = abs(np.diagonal(transfer_values(system, np.array([point + 0j]))[0]))
    largest = sizes.max() or 1.0
    return np.diag(np.where(sizes > EPS**2 * largest, sizes, largest) ** -0.5)
