"""Eliminate, node by node, an unknown that has no derivative in space, such as the velocity of a wave."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nagpde.weak_galerkin.operator import Block, Operator

PIVOT = 1e-3  # the least of its own coefficient, relative to the largest


class Factors(Protocol):
    grounds: dict[tuple[int, int], int]

    @property
    def is_definite(self) -> bool: ...

    def solve(self, load: np.ndarray) -> np.ndarray: ...

    def multiplied_out(self, single: bool) -> Factors: ...


def pointwise_unknown(operator: Operator) -> int | None:
    for (k, j), own in operator.blocks.items():
        if k != j or not own.tied or own.c is None or len(operator.dirichlet) == 1:
            continue
        linked = [block for key, block in operator.blocks.items() if k in key]
        plain = all(block.is_pointwise and (block is own or not block.tied) for block in linked)
        free = not (operator.dirichlet[k].any() or operator.replaced[k].any())
        if plain and free and np.abs(own.c).min() > PIVOT * np.abs(own.c).max():
            return k
    return None


class Pointwise:
    """As `Condensed`. The other unknowns are left to `factored`."""

    is_definite = False

    def __init__(self, operator: Operator, k: int, factored: Callable[[Operator], Factors]) -> None:
        self.space, self.k, blocks = operator.space, k, operator.blocks
        self.others = [j for j in range(len(operator.dirichlet)) if j != k]
        self._pivot = np.asarray(blocks[k, k].c)
        self._row, self._column = (
            {j: np.asarray(blocks[key].c) / self._pivot for j, key in enumerate(keys) if key in blocks}
            for keys in ([(k, j) for j in self.others], [(j, k) for j in self.others])
        )
        rest = operator.among(self.others)
        reduced, empty = dict(rest.blocks), Block(self.space)
        for i, column in self._column.items():
            for j, row in self._row.items():
                reduced[i, j] = reduced.get((i, j), empty).plus(
                    Block(self.space, column * self._pivot * row), -1
                )
        self._rest = factored(replace(rest, blocks=reduced))
        self.grounds = {(self.others[j], c): at for (j, c), at in self._rest.grounds.items()}
        self._weights = np.tile(blocks[k, k].tie_weights, len(self.space.areas))[:, None]
        ties = self.space.restriction @ self.space.prolongation.multiply(self._weights)
        self._ties = splu(sparse.csc_array(ties))

    def multiplied_out(self, single: bool) -> Pointwise:
        other = copy(self)
        other._rest = self._rest.multiplied_out(single)
        return other

    def solve(self, load: np.ndarray) -> np.ndarray:
        space, count, inner = self.space, len(load), self.space.inner
        own = load[:, self.k, :inner].reshape(count, *space.areas.shape)
        rest = load[:, self.others].astype(np.result_type(load, *self._column.values()))
        for i, column in self._column.items():
            rest[:, i, :inner] -= (column * own).reshape(count, -1)
        rest, nodal = self._rest.solve(rest), own / (self._pivot * space.areas)
        for j, row in self._row.items():
            nodal = nodal - row * rest[:, j, :inner].reshape(own.shape)
        sides = (nodal @ space.element.extension.reshape(-1, space.element.nodes).T).reshape(count, -1)
        ties = load[:, self.k, inner:].T + space.restriction @ (self._weights * sides.T)
        traces = self._ties.solve(ties.real) + (
            1j * self._ties.solve(ties.imag) if np.iscomplexobj(ties) else 0
        )
        found = np.empty(load.shape, np.result_type(rest, traces))
        found[:, self.others] = rest
        found[:, self.k, :inner], found[:, self.k, inner:] = nodal.reshape(count, -1), traces.T
        return found
