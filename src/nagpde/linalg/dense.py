"""Eliminate the first unknowns of a dense matrix, or of each in a stack."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import lapack

CANCELLED = 1e-3  # a pivot over its diagonal entry
FEW = 5  # loads
BLOCK = 48  # rows of a triangular matrix that are treated as one


def _times(loads: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """A few rows go one by one: for a product of matrices, BLAS would first copy each of the stack."""
    if matrices.ndim == 3 and 1 < loads.shape[1] <= FEW:
        return (loads[:, :, None] @ matrices[:, None])[:, :, 0]
    return loads @ matrices


class Elimination(NamedTuple):
    """Of A in [[A, B], [C, D]]: the inverse of A, B, and C over A. Loads are rows.

    With no `drop` it is Cholesky's: the inverse of the lower factor, and that times B.
    """

    inverse: np.ndarray
    lift: np.ndarray
    drop: np.ndarray | None

    def forward(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What `backward` needs of the first unknowns' loads, and what they take from the others'."""
        if self.drop is not None:
            return load, _times(load, self.drop.mT)
        half = _times(load, self.inverse.mT)
        return half, _times(half, self.lift)

    def backward(self, half: np.ndarray, others: np.ndarray) -> np.ndarray:
        rest = half - _times(others, self.lift.mT)
        return _times(rest, self.inverse if self.drop is None else self.inverse.mT)

    def multiplied_out(self, kind: np.dtype) -> Explicit:
        (inverse, lift, drop), n = self, self.inverse.shape[-1]
        onward = np.empty((*lift.shape[:-1], n + lift.shape[-1]), kind)
        if drop is None:
            onward[..., :n], onward[..., n:] = inverse.mT @ inverse, inverse.mT @ lift
            return Explicit(onward, np.ascontiguousarray(onward[..., n:].mT))
        onward[..., :n], onward[..., n:] = inverse.mT, drop.mT
        return Explicit(onward, (lift.mT @ inverse.mT).astype(kind, copy=False))


class Explicit(NamedTuple):
    """An elimination with one product each way. A solve takes as long as it takes to read the factors."""

    onward: np.ndarray
    back: np.ndarray

    def forward(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        both, n = _times(load, self.onward), load.shape[-1]
        return both[..., :n], both[..., n:]

    def backward(self, half: np.ndarray, others: np.ndarray) -> np.ndarray:
        return half - _times(others, self.back)


Step = Elimination | Explicit


def part[Kind: Step](stack: Kind, rows: slice) -> Kind:
    return type(stack)(*(None if own is None else own[rows] for own in stack))  # type: ignore[arg-type, return-value]


def eliminated(matrix: np.ndarray, n: int, definite: bool) -> tuple[Elimination, np.ndarray]:
    """Also the Schur complement. Raises LinAlgError if the first block is singular, or not `definite`."""
    first, right, last = matrix[..., :n, :n], matrix[..., :n, n:], matrix[..., n:, n:]
    if definite:
        inverse = np.linalg.cholesky(first)
        pivots = np.diagonal(inverse, axis1=-2, axis2=-1) ** 2 / np.diagonal(first, axis1=-2, axis2=-1)
        lower = inverse[delicate := pivots.min(axis=-1) < CANCELLED].copy()
        _invert_one(inverse) if matrix.ndim == 2 else _invert(inverse)
        lift = _lower_times(inverse, right)
        if len(lower):  # a product with an ill-conditioned inverse needs a step of iterative refinement
            lift[delicate] += inverse[delicate] @ (right[delicate] - lower @ lift[delicate])
        schur = lift.mT @ lift
        return Elimination(inverse, lift, None), np.subtract(last, schur, out=schur)
    sizes = np.abs(first)
    rows, columns = sizes.max(axis=-1, keepdims=True) ** -0.5, sizes.max(axis=-2, keepdims=True) ** -0.5
    # Row by row, so that each is exact for a nearby matrix. A sliver's loads are huge and nearly cancel, and
    # columns with errors of their own would not let them.
    given = np.concatenate([columns.mT * np.eye(n), (matrix[..., n:, :n] * columns).mT], axis=-1)
    both = (np.linalg.solve((first * rows * columns).mT, given) * rows).mT
    inverse, drop = both[..., :n, :], both[..., n:, :]
    return Elimination(inverse, right.copy(), drop), last - drop @ right


def negatives(matrix: np.ndarray) -> int:
    """How many eigenvalues of a symmetric matrix, or of all in a stack, are below zero."""
    sizes = np.abs(matrix).max(axis=-1, keepdims=True) ** -0.5
    return int(np.count_nonzero(np.linalg.eigvalsh(matrix * sizes * sizes.mT) < 0))


def _lower_times(lower: np.ndarray, other: np.ndarray) -> np.ndarray:
    """By blocks of rows, which skips most of the zeros."""
    n = lower.shape[-1]
    if n <= 2 * BLOCK:
        return lower @ other
    product = np.empty(other.shape)
    for k in range(0, n, step := max(BLOCK, n // 8)):
        end = k + step
        np.matmul(lower[..., k:end, :end], other[..., :end, :], out=product[..., k:end, :])
    return product


def _invert_one(lower: np.ndarray) -> None:
    """In place. LAPACK is several times slower than products, and keeps other threads waiting."""
    half = len(lower) // 2
    if len(lower) <= BLOCK:
        lower[:] = lapack.dtrtri(lower.T)[0].T
        return
    _invert_one(lower[:half, :half])
    _invert_one(lower[half:, half:])
    corner = lower[half:, :half]
    np.negative(_lower_times(lower[half:, half:], corner @ lower[:half, :half]), out=corner)


def _invert(lower: np.ndarray) -> None:
    """A stack of triangular matrices, in place. Equal halves make one stack, so that calls are few."""
    n, half = lower.shape[-1], lower.shape[-1] // 2
    if n == 1:
        np.reciprocal(lower, out=lower)
        return
    if n % 2:
        _invert(lower[..., :1, :1])
        _invert(lower[..., 1:, 1:])
        half = 1
    else:
        step = half * sum(lower.strides[-2:])
        _invert(as_strided(lower, (2, *lower.shape[:-2], half, half), (step, *lower.strides)))
    corner = lower[..., half:, :half]
    np.negative(lower[..., half:, half:] @ (corner @ lower[..., :half, :half]), out=corner)
