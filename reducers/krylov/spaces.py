"""The one routine that builds rational Krylov spaces, and their real orthonormal bases.

At a point s the right space is spanned by X₀ = (A − sE)⁻¹B and Xₖ₊₁ = (A − sE)⁻¹E Xₖ; at infinity,
by X₀ = E⁻¹B and Xₖ₊₁ = E⁻¹A Xₖ. The left space is that of the transposed system. A projection
matches one moment at s for each block that either of its bases contains. Grimme, "Krylov
projection methods for model reduction".
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from statespace.solvers.bases.orthogonalization import orthogonalize
from statespace.solvers.bases.weighting import state_weights
from statespace.solvers.errors import SingularMatrixError
from statespace.solvers.linear.pencil import Pencil
from statespace.solvers.matrices import EPS, Array, Matrix
from statespace.solvers.runtime.executor import spread
from statespace.solvers.runtime.memory import require_memory
from statespace.solvers.runtime.progress import progress
from statespace.solvers.runtime.threads import checkpoint

# The real or imaginary part of a unit vector is rounding error if it adds less than this.
_NOISE = 500 * EPS


@attrs.frozen(eq=False)
class Node:
    """A `point`, which stands for its conjugate too, and what to build there.

    The chains start from B · inputs and Cᵀ · outputs; a side whose matrix has no columns is left
    out. Each ends after `depth` blocks, or as soon as it has `width` columns. With
    `by_port`, the first j columns of each block extend the chains of the first j ports.
    """

    point: complex
    inputs: Array
    outputs: Array
    depth: int = 1
    width: float = np.inf
    by_port: bool = False


@attrs.frozen(eq=False)
class Chains:
    """The blocks at one node: X₀ as it was solved for, then unit columns that extend its span."""

    right: list[Array]
    left: list[Array]


def krylov_chains(pencil: Pencil, B: Array, C: Array, nodes: Sequence[Node]) -> list[Chains]:
    """The chains at each node. Nodes run side by side, and both sides share one factorisation."""
    columns = sum(
        min(node.depth * ports.shape[1], node.width + ports.shape[1], pencil.order)
        for node in nodes
        for ports in (node.inputs, node.outputs)
    )
    require_memory(
        48.0 * pencil.order * columns,
        f"A Krylov basis of {columns:,.0f} columns",
        "Lower the order.",
    )
    with progress("Krylov spaces", len(nodes)) as bar:
        return spread(_chains_at, (pencil, B, C), nodes, threaded=True, on_done=bar.advance)


def _chains_at(shared: tuple[Pencil, Array, Array], node: Node) -> Chains:
    pencil, B, C = shared
    if np.isinf(node.point) and pencil.has_singular_mass:
        raise SingularMatrixError(
            "E is singular, so there are no moments at infinity. Expand about a finite point."
        )
    try:
        factors = pencil.factorize_mass() if np.isinf(node.point) else pencil.factorize(node.point)
    except SingularMatrixError:
        raise _on_pole(node.point) from None
    X, Y = factors.solve(B @ node.inputs), factors.solve(C.T @ node.outputs, transposed=True)
    if not max(abs(X).max(initial=0), abs(Y).max(initial=0)) < 1e150:
        raise _on_pole(node.point)
    if node.depth == 1:
        return Chains([X], [Y])

    added = _orthogonalize_in_turn if node.by_port else orthogonalize

    def chain(first: Array, step: Matrix, weights: Array, transposed: bool) -> list[Array]:
        blocks = [first]
        basis = newest = added(first[:, :0], first / weights)
        while newest.size and len(blocks) < node.depth and basis.shape[1] < node.width:
            checkpoint()
            following = factors.solve(step @ (weights * newest), transposed)
            newest = added(basis, following / weights)
            basis = np.hstack([basis, newest])
            blocks.append(weights * newest)
        return blocks

    step, weights = pencil.A if np.isinf(node.point) else pencil.mass, state_weights(pencil, X, Y)
    return Chains(chain(X, step, weights, False), chain(Y, step.T, 1 / weights, True))


def _orthogonalize_in_turn(basis: Array, block: Array) -> Array:
    """`orthogonalize` without its pivoting, whose choices depend on the units of the states."""
    filled = basis.shape[1]
    whole = np.empty((len(basis), filled + block.shape[1]), block.dtype, order="F")
    whole[:, :filled] = basis
    for column in block.T:
        new = orthogonalize(whole[:, :filled], column[:, None])
        whole[:, filled : filled + new.shape[1]] = new
        filled += new.shape[1]
    return whole[:, basis.shape[1] : filled]


def _on_pole(point: complex) -> SingularMatrixError:
    return SingularMatrixError(
        f"A − sE is singular at {as_text(point)}: either that is a pole, and another point will "
        f"do, or the pencil is singular at every point."
    )


def as_text(point: complex) -> str:
    """A point as it is written in messages."""
    return f"{point.real if point.imag == 0 else point:.6g}"


def chain_weights(pencil: Pencil, chains: Sequence[Chains]) -> Array:
    """Scales for the states, under which neither side of these chains loses digits."""
    right = np.hstack([unit_columns(each.right[0]) for each in chains])
    left = np.hstack([unit_columns(each.left[0]) for each in chains])
    return state_weights(pencil, right, left)


def real_bases(
    pencil: Pencil, chains: Sequence[Chains], by_port: bool = False
) -> tuple[Array, Array]:
    """Real bases of the right and left spaces, orthonormal once the states are well scaled.

    Blocks enter in order, so the leading columns span the spaces of the leading blocks. With
    `by_port`, so do the columns within each block.
    """
    weights = chain_weights(pencil, chains)
    V = extended(weights[:, :0], [X / weights for each in chains for X in each.right], by_port)
    W = extended(weights[:, :0], [Y * weights for each in chains for Y in each.left], by_port)
    return V * weights, W / weights


def extended(basis: Array, blocks: Sequence[Array], by_port: bool = False) -> Array:
    """A real orthonormal `basis`, with columns added to span the blocks and their conjugates."""
    filled = basis.shape[1]
    room = min(filled + sum(2 * block.shape[1] for block in blocks), len(basis))
    whole = np.empty((len(basis), room), order="F")
    whole[:, :filled] = basis
    parts: Iterable[Array] = map(real_columns, blocks)
    if by_port:
        columns = (real_columns(x[:, None]) for block in blocks for x in block.T)
        parts = (part[:, None] for column in columns for part in column.T)
    for part in parts:
        new = orthogonalize(whole[:, :filled], part, _NOISE)
        whole[:, filled : filled + new.shape[1]] = new
        filled += new.shape[1]
    return whole[:, :filled]


def real_columns(block: Array) -> Array:
    """The real and imaginary parts of a block whose columns are first scaled to unit length."""
    block = unit_columns(block)
    return np.hstack([block.real, block.imag]) if np.iscomplexobj(block) else block


def unit_columns(block: Array) -> Array:
    """Each column over its length; a zero column stays zero."""
    lengths = np.linalg.norm(block, axis=0)
    return np.asarray(block / np.where(lengths > 0, lengths, 1.0))
