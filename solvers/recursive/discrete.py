"""Any stable pencil as the step x ↦ Ã x of a discrete system with the same Gramians."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np

from statespace.solvers.adi.probe import probe_stability
from statespace.solvers.linear.factorization import Factorization
from statespace.solvers.linear.pencil import Pencil
from statespace.solvers.linear.spectrum import UnstablePole, survey
from statespace.solvers.lyapunov.equation import LyapunovEquation, no_gramian
from statespace.solvers.lyapunov.stability import continuous_form
from statespace.solvers.matrices import Array


@attrs.frozen(eq=False)
class DiscreteStep:
    """Ã = E⁻¹A; or in continuous time the bilinear map Ã = (pE − A)⁻¹(pE + A), with p the `shift`.

    It multiplies like a matrix, through the factors of E or of A − pE, and is never formed. With
    B̃ = `inputs(B)` and C̃ = `outputs(C)`, the Gramians of (Ã, B̃, C̃) are P and Eᵀ Q E.
    """

    pencil: Pencil
    shift: float | None
    _factors: Factorization | None
    _transposed: bool = False

    @property
    def T(self) -> DiscreteStep:
        return attrs.evolve(self, transposed=not self._transposed)

    def __matmul__(self, X: Array) -> Array:
        pencil = self.pencil
        if self.shift is None:
            image = pencil.A.T @ self._solve(X) if self._transposed else self._solve(pencil.A @ X)
            return np.asarray(image)
        return np.asarray(-2 * self.shift * self._resolvent(X) - X)

    def inputs(self, B: Array) -> Array:
        """E⁻¹ B, or √(2p) (pE − A)⁻¹ B."""
        return self._solve(B) * (1.0 if self.shift is None else -math.sqrt(2 * self.shift))

    def outputs(self, C: Array) -> Array:
        """C, or √(2p) C (pE − A)⁻¹ E."""
        return C if self.shift is None else -math.sqrt(2 * self.shift) * self.T._resolvent(C.T).T

    def source(self, X: Array) -> Array:
        """The inverse of `inputs`. It takes factors of residuals back to the given equation."""
        EX = self.pencil.times_mass(X)
        if self.shift is None:
            return EX
        return np.asarray((self.shift * EX - self.pencil.A @ X) / math.sqrt(2 * self.shift))

    def _resolvent(self, X: Array) -> Array:
        """(A − pE)⁻¹ E X, or the transposed matrix times X."""
        if self._transposed:
            return self.pencil.T.times_mass(self._solve(X))
        return self._solve(self.pencil.times_mass(X))

    def _solve(self, X: Array) -> Array:
        if self._factors is None or X.size == 0:
            return X
        return self._factors.solve(X, self._transposed)


def discrete_step(equation: LyapunovEquation) -> Any:
    """The `DiscreteStep` of an equation, typed to pass for a matrix. Raises if it is unstable.

    The shift is the geometric mean of the smallest and the largest modulus of a pole. That maps
    the two equally far inside the unit circle, and for real poles gives the fastest decay.
    """
    pencil, discrete = equation.pencil, equation.discrete
    with continuous_form(equation) as continuous:
        if pencil.is_large and not probe_stability(pencil, discrete):
            survey(continuous.pencil)  # names the pole, if it can
            raise UnstablePole(None)
    if pencil.is_large:
        poles = np.zeros(0) if discrete else survey(pencil).values
    else:
        poles = pencil.schur.eigenvalues
        for pole in poles[pencil.schur.margins(discrete) <= 0]:
            raise no_gramian(complex(pole), discrete)
    if discrete:
        return DiscreteStep(pencil, None, None if pencil.E is None else pencil.factorize_mass())
    moduli = abs(poles[poles != 0])
    shift = math.sqrt(moduli.min()) * math.sqrt(moduli.max()) if moduli.size else 1.0
    return DiscreteStep(pencil, shift, pencil.factorize(shift))
