"""A store of columns whose memory follows their numerical rank, not their number."""

from __future__ import annotations

import attrs
import numpy as np

from statespace.solvers.adi.columns import Columns
from statespace.solvers.bases.panels import row_panels, triangular_factor
from statespace.solvers.matrices import Array

# Row by row, this changes X by less than rounding its entries would.
LOSSLESS = 1e-9


@attrs.frozen
class TruncationBounds:
    """Bounds on the 2-norm and the trace of the semidefinite part of X that was dropped."""

    norm: float = 0.0
    trace: float = 0.0


class CompressedColumns(Columns):
    """Keeps Z = U Σ, and updates this SVD whenever `batch` new columns have gathered.

    Singular values below `truncation` · σ₁ are dropped, and `bounds` accumulates (4.9) and (4.10)
    of Gugercin, Sorensen and Antoulas, "A modified low-rank Smith method for large-scale Lyapunov
    equations". With no `truncation`, the SVD is that of Z with its rows scaled to unit length, and
    is cut at `LOSSLESS`: every state then keeps its digits, whatever its units. With no `batch`,
    the columns wait until they are half as many as those kept, which bounds the cost of each.
    """

    reserve = 0

    def __init__(
        self, order: int, truncation: float | None = None, batch: int | None = None
    ) -> None:
        super().__init__(order)
        self.truncation, self.batch = truncation, batch
        self.bounds = TruncationBounds()
        self.lossless = LOSSLESS
        self._values = np.empty(0)  # Σ

    @property
    def rank(self) -> int:
        """How many columns the last update kept."""
        return len(self._values)

    def append(self, block: Array) -> None:
        super().append(block)
        if self.count - self.rank >= (self.batch or max(self.rank // 2, 16)):
            self.compress()

    def compress(self) -> None:
        """Fold in the waiting columns: Z ← [Z, new] Y, with Y the leading right singular vectors.

        As Y has orthonormal columns, X can only shrink, and by exactly the part dropped. It is
        done in place, a few rows at a time.
        """
        if self.count == self.rank or not self.order:
            return
        panels = [self.current()[rows] for rows in row_panels(self.order)]
        scales = [self._row_scales(panel) for panel in panels]
        if (R := self._updated_triangle(panels)) is None:
            scaled = (panel / scale for panel, scale in zip(panels, scales, strict=True))
            R = triangular_factor(scaled, self.count)
        _, values, Yt = np.linalg.svd(R, full_matrices=False)
        cut = (self.truncation or self.lossless) * values.max(initial=0)
        self._values = values[values > cut]
        self.count = self.rank
        for panel in panels:
            panel[:, : self.rank] = (Yt[: self.rank] @ panel.T).T
        if dropped := min(len(values), self.order) - self.rank:
            loss = float(cut * max(scale.max() for scale in scales)) ** 2
            self.bounds = TruncationBounds(
                self.bounds.norm + loss, self.bounds.trace + dropped * loss
            )

    def _updated_triangle(self, panels: list[Array]) -> Array | None:
        """R = [Σ Γ; 0 Θ] of [U Σ, new], where new = U Γ + Û Θ by Gram-Schmidt, done twice.

        None if U is not orthonormal enough for that: when its rows are rescaled, or when rounding
        has built up, which the second pass reveals. A fresh QR factorisation then restores it.
        """
        if self.truncation is None or self.truncation < LOSSLESS or not self.rank:
            return None
        values, width = self._values[:, None], self.count - self.rank
        parts = [np.hsplit(panel, [self.rank]) for panel in panels]
        shares = sum(Z.T @ new for Z, new in parts) / values**2
        missed = sum(Z.T @ (new - Z @ shares) for Z, new in parts) / values
        if not np.linalg.norm(missed) < 1e-2 * self._values[-1]:
            return None
        shares += missed / values
        rest = triangular_factor((new - Z @ shares for Z, new in parts), width)
        zeros = np.zeros((len(rest), self.rank))
        return np.block([[np.diag(self._values), values * shares], [zeros, rest]])

    def _row_scales(self, panel: Array) -> Array:
        if self.truncation is not None:
            return np.ones((1, 1))
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", panel, panel) + 1e-300)[:, None])

    def factor(self) -> Array:
        self.compress()
        return super().factor()


class BudgetedColumns(CompressedColumns):
    """Keeps every column while they fit in `allowance` bytes, and compresses them beyond that.

    What is dropped stays far below what a residual of `tol` leaves out in any case.
    """

    reserve = Columns.reserve

    def __init__(self, order: int, allowance: float, tol: float) -> None:
        super().__init__(order)
        self.lossless = min(LOSSLESS, 1e-4 * tol**0.5)
        self._room = allowance / (8 * max(order, 1))

    def append(self, block: Array) -> None:
        Columns.append(self, block)
        if self.count > self._room and self.count - self.rank >= max(self.rank // 4, 16):
            self.compress()

    def factor(self) -> Array:
        return super().factor() if self.rank else self.current()
