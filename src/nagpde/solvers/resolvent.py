"""Solve the stage equations (D x M + I x J) z = r of an implicit step with one real factorization.

With S = s M + J and W = s S^-1 M, an eigenvalue k s of D asks for (1 + (k - 1) W)^-1 S^-1. The line that
meets this function of W at 0 and 1 is exact for what is stiff and for what is conserved. Between those it
leaves at most a quarter of the error of a diffusion and half that of a wave, which Newton's method removes.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from nagpde.weak_galerkin.operator import Operator
from nagpde.weak_galerkin.system import System

WEAK = 0.1  # a reaction between two unknowns, over their own rates: Newton's method can do without it


class Resolvent:
    """Unknowns that only react with each other are factored apart where that is weak."""

    def __init__(self, jacobian: Operator, mass: Operator, shift: float) -> None:
        self.mass, self.shift, whole = mass, shift, jacobian.plus(mass, shift)
        self._system = System(_loosened(whole))
        self._system.prepare_for_many(roughly=True)

    def __call__(self, slopes: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """For loads (S, K, size), where D is `slopes` (S, S)."""
        stiff = self._system.approximately(loads)
        rest = self.shift * (self.shift * np.linalg.inv(slopes) - np.eye(len(slopes)))
        return stiff + self._system.approximately(self.mass(np.tensordot(rest, stiff, 1)))


class ExactResolvent:
    """The stages decouple, by the eigenvectors of D, into one real system and some complex ones. These cost
    many times more to factor."""

    def __init__(self, jacobian: Operator, mass: Operator, slopes: np.ndarray) -> None:
        values, vectors = np.linalg.eig(slopes)
        kept = np.argsort(values.imag)[len(values) // 2 :]  # the real one first, and one of each pair
        self._into = np.linalg.inv(vectors)[kept]
        self._out = vectors[:, kept] * np.where(np.arange(len(kept)), 2, 1)
        real, *others = values[kept]
        self._systems = [System(jacobian.plus(mass, shift)) for shift in (real.real, *others)]

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        real, *others = np.tensordot(self._into, loads, 1)
        parts = [own.approximately(load[None])[0] for own, load in zip(self._systems, (real.real, *others))]
        return np.tensordot(self._out, parts, 1).real


def _loosened(operator: Operator) -> Operator:
    """The product of the two couplings of a pair does not depend on the units of its unknowns."""
    blocks = dict(operator.blocks)

    def share(k: int, j: int) -> np.ndarray | float:
        if (block := blocks.get((k, j))) is None:
            return 0.0
        own = blocks.get((k, k))
        if (
            not block.is_pointwise
            or block.tied
            or own is None
            or own.tied
            or own.c is None
            or not own.c.min() > 0
        ):
            return np.nan
        return np.abs(np.asarray(block.c) / own.c)

    for k, j in combinations(range(len(operator.dirichlet)), 2):
        if np.max(share(k, j)) * np.max(share(j, k)) < WEAK**2:
            blocks.pop((k, j), None)
            blocks.pop((j, k), None)
    return replace(operator, blocks=blocks)
