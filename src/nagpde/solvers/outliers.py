"""The few eigenvalues that integrals of the unknowns move far from the rest, which no local symbol shows.

The integrals add P Q^T to a local operator. An eigenvector of the sum is then a combination of the local
resolvent's images of P, at its eigenvalue. So a rational Krylov space of those images finds it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from nagpde.errors import NotConverged
from nagpde.weak_galerkin.operator import Operator
from nagpde.weak_galerkin.system import System

RATIO, POLES = 8, 9  # of the first poles' distances; and their number, if the terms are never outweighed
SMALL = 0.5  # a loop gain below 1 leaves no eigenvalue further out
ITERATIONS = 20
DEPENDENT = 1e-12  # what is new in a vector of length 1
ROUNDING = 1e-12  # of a Ritz value, relative to its distance


def outliers(
    a: Operator,
    b: Operator,
    shift: float,
    unit: float,
    sought: Callable[[np.ndarray], np.ndarray],
    accuracy: float,
    relative: float,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The eigenvalues that `sought` selects, their vectors as rows, and the error that is left.

    The `shift` is about `unit` below the eigenvalues of the local terms.
    """
    basis = np.zeros((0, a.dirichlet.size))

    def extend(pole: complex) -> float:
        """Returns the gain: a bound on Q^T R P, for the resolvent R there."""
        nonlocal basis
        shifted = a.plus(b, -pole)
        loads, tests = (np.array(own) * ~a.dirichlet for own in zip(*shifted.low_rank))
        both = np.concatenate([loads, tests.conj()]) + 0 * pole
        images = System(replace(shifted, low_rank=())).solve(both)[0].reshape(len(both), -1)
        for image in images[: len(loads)]:
            x = image / (np.linalg.norm(image) or 1)
            for _ in range(2):
                x = x - (basis.conj() @ x) @ basis
            if (length := np.linalg.norm(x)) > DEPENDENT:
                basis = np.vstack([basis, x / length])
        energies = np.abs(np.vecdot(both.reshape(images.shape), images)).reshape(2, -1)
        return float(np.sqrt(energies.prod(axis=0)).sum())

    for k in range(POLES):
        if extend(shift + unit - (reach := unit * RATIO**k)) < SMALL:
            break
    before = np.zeros(0)
    for _ in range(ITERATIONS):
        if not len(basis):
            return before, basis, 0
        states = basis.reshape(-1, *a.dirichlet.shape)
        values, rotation = linalg.eig(*(basis.conj() @ own(states).reshape(basis.shape).T for own in (a, b)))
        rows = np.flatnonzero(np.abs(values - shift) < RATIO * reach)
        rows = rows[sought(values[rows])]
        values, vectors = values[rows], rotation[:, rows].T @ basis
        changes = np.abs(values[:, None] - before).min(axis=1, initial=np.inf)
        moving = changes > np.maximum(accuracy, max(relative, ROUNDING) * np.abs(values - shift))
        if not moving.any():
            if not (values.imag.any() or vectors.imag.any()):
                values, vectors = values.real, vectors.real
            return values, vectors, float(changes.max(initial=0))
        for value in (before := values)[moving]:
            extend(value if value.imag else value.real)
    raise NotConverged(
        "the eigenvalues that the integrals move did not converge; ask for those `near` a value"
    )
