"""Factor an operator by static condensation: eliminate the nodes of each element, and then the traces."""

from copy import copy

import numpy as np
from scipy import sparse

from nagpde.linalg.dense import Elimination, Explicit, Step, eliminated, negatives, part
from nagpde.linalg.multifrontal import Frontal, congruent, summed
from nagpde.threads import cores, in_parallel
from nagpde.weak_galerkin.operator import Block, Operator
from nagpde.weak_galerkin.space import Space

ENTRIES = 300_000  # of element matrices at a time
SHARED = 30_000_000  # products, from which threads share a solve

Springs = dict[tuple[int, int], float]


class Condensed:
    """Each unknown in `springs` is tied to zero at one place, which `grounds` gives, so stiffly at most.
    Both go by the unknown and the component of the space.

    An element lists the nodes of one unknown after another, and then their sides. If `counted`, `negatives`
    is the number of such eigenvalues.
    """

    def __init__(self, operator: Operator, springs: Springs, counted: bool = False) -> None:
        self.operator, self.space, self.count = operator, operator.space, len(operator.dirichlet)
        self.grounds: dict[tuple[int, int], int] = {}
        try:
            schur, inside = self._condense(operator.is_symmetric, False)
        except np.linalg.LinAlgError:
            schur, inside = self._condense(False, counted)
        self._traces = Frontal(self._on_traces(schur, springs), operator.is_symmetric, counted)
        self.negatives = inside + self._traces.negatives
        self.is_definite = self._inner.drop is None and self._traces.is_definite
        self._steps: Step = self._inner
        self._spread, self._collect = self.space.prolongation, self.space.restriction

    def multiplied_out(self, single: bool) -> Condensed:
        """The same for many solves, which real factors may do in `single` precision."""
        other, (count, n, rest) = copy(self), self._inner.lift.shape
        kind = np.result_type(self._inner.lift, self._traces.kind)
        kind = np.dtype(np.float32) if single and kind.kind == "f" else kind
        steps, step = (
            Explicit(np.empty((count, n, n + rest), kind), np.empty((count, rest, n), kind)),
            self._chunk,
        )

        def multiply(k: int) -> None:
            rows = slice(k, k + step)
            steps.onward[rows], steps.back[rows] = part(self._inner, rows).multiplied_out(kind)

        in_parallel(multiply, range(0, count, step))
        other._steps, other._traces = steps, self._traces.multiplied_out(kind)
        if kind == np.float32:
            other._spread, other._collect = self._spread.astype(kind), self._collect.astype(kind)
        del other._inner
        return other

    @property
    def _chunk(self) -> int:
        return max(1, ENTRIES // (self.count * self.space.element.size) ** 2)

    def _matrices(self, rows: slice) -> np.ndarray:
        element, k = self.space.element, self.count
        blocks = {key: block.matrices(rows) for key, block in self.operator.blocks.items()}
        if k == 1:
            return blocks[0, 0]
        n, rest = element.nodes, element.size - element.nodes
        matrices = np.zeros(
            (len(self.space.areas[rows]), *[k * element.size] * 2), np.result_type(*blocks.values())
        )
        places = [np.append(i * n + np.arange(n), k * n + i * rest + np.arange(rest)) for i in range(k)]
        for (i, j), block in blocks.items():
            matrices[:, places[i][:, None], places[j]] = block
        return matrices

    def _condense(self, definite: bool, counted: bool) -> tuple[np.ndarray, int]:
        count, n = len(self.space.areas), self.count * self.space.element.nodes
        first = self._matrices(slice(1))  # it fills the caches before the threads read them
        rest, kind = first.shape[1] - n, first.dtype
        drops = None if definite else np.empty((count, rest, n), kind)
        self._inner = Elimination(np.empty((count, n, n), kind), np.empty((count, n, rest), kind), drops)
        schur, step = np.empty((count, rest, rest), kind), self._chunk

        def condense(k: int) -> int:
            rows = slice(k, k + step)
            found, schur[rows] = eliminated(matrices := self._matrices(rows), n, definite)
            for whole, own in zip(self._inner, found):
                if whole is not None:
                    whole[rows] = own
            return negatives(matrices[:, :n, :n]) if counted else 0

        return schur, sum(in_parallel(condense, range(0, count, step)))

    def _on_traces(self, schur: np.ndarray, springs: Springs) -> sparse.bsr_array:
        """Scaled, with the boundary conditions and the springs."""
        space, operator, k, m = self.space, self.operator, self.count, self.space.element.side
        parts, empty = schur.reshape(len(schur), k, -1, k, schur.shape[1] // k), Block(space)
        blocks = [[operator.blocks.get((i, j), empty) for j in range(k)] for i in range(k)]
        grid = [
            [_summed(space, parts[:, i, :, j], blocks[i][j].defect_weight) for j in range(k)]
            for i in range(k)
        ]
        pattern = grid[0][0]
        data = pattern.data if k == 1 else np.block([[own.data for own in row] for row in grid])
        rows = np.repeat(np.arange(len(space.mortars)), np.diff(pattern.indptr))
        diagonal, along = np.flatnonzero(rows == pattern.indices), np.arange(k * m)
        fixed, kept = (_grouped(own[:, space.inner :], m) for own in (operator.dirichlet, ~operator.replaced))
        if not kept.all():
            data *= kept[rows, :, None]
        for (i, j), block in operator.blocks.items():
            if block.robin is not None:
                data = data.astype(np.result_type(data, block.robin), copy=False)
                data[diagonal[space.boundary_traces], i * m : (i + 1) * m, j * m : (j + 1) * m] += block.robin
        sizes = np.abs(np.einsum("tiqjq->tijq", data[diagonal].reshape(-1, k, m, k, m)))
        firsts = space.projection.indptr[:-1].reshape(len(space.areas), -1)
        for (i, component), most in springs.items():
            traces = space.projection.indices[firsts[space.largest_element(component)]]
            strengths = sizes[traces, i, :, m // 2].max(axis=1)
            trace, own = traces[strengths.argmax()], i * m + m // 2
            data[diagonal[trace], own, own] += min(strengths.max(), most)
            self.grounds[i, component] = space.inner + int(trace) * m + m // 2
        self._rows, self._columns = (
            sizes.max(axis=axis).reshape(fixed.shape) ** -0.5 * ~fixed for axis in (2, 1)
        )
        data *= self._rows[rows, :, None] * self._columns[pattern.indices, None]
        data[diagonal[:, None], along, along] += fixed
        return sparse.bsr_array((data, pattern.indices, pattern.indptr), shape=(fixed.size,) * 2)

    def solve(self, load: np.ndarray) -> np.ndarray:
        """On loads (L, K, size). Prescribed unknowns get 0."""
        space, (width, k, _), count, m = (
            self.space,
            load.shape,
            len(self.space.areas),
            self.space.element.side,
        )
        kind, unit = np.result_type(load, self._traces.kind, self._steps[0]), 1.0
        found = np.empty(load.shape, kind)
        if self._traces.kind == np.float32 and kind.kind == "f":  # whose range is small
            kind, unit = self._traces.kind, float(max(load.max(), -load.min())) or 1.0
            load = np.multiply(load, 1 / unit, out=np.empty(load.shape, kind), casting="same_kind")
        shares = cores() if self._steps[0].size * width > SHARED else 1
        ends = np.unique(np.linspace(0, count, shares + 1).astype(int)).tolist()
        runs = [(rows, part(self._steps, rows)) for rows in map(slice, ends, ends[1:])]
        # By element, load and unknown.
        nodal, inner = (
            own[:, :, : space.inner].reshape(width, k, count, -1).transpose(2, 0, 1, 3)
            for own in (load, found)
        )

        def forward(i: int) -> tuple[np.ndarray, np.ndarray]:
            rows, own = runs[i]
            return own.forward(nodal[rows].reshape(rows.stop - rows.start, width, -1))

        halves, taken = zip(*in_parallel(forward, range(len(runs))))
        columns = np.concatenate([own.reshape(len(own), width * k, -1).mT for own in taken])
        outer = (self._collect @ columns.reshape(-1, width * k)).T.reshape(width, k, -1)
        outer = load[:, :, space.inner :] - ~self.operator.replaced[:, space.inner :] * outer
        outer = self._rows * outer.reshape(width, k, -1, m).swapaxes(1, 2).reshape(width, -1, k * m)
        traces = self._columns * self._traces.solve(outer.astype(kind, copy=False))
        traces = traces.reshape(width, -1, k, m).swapaxes(1, 2).reshape(width, k, -1)
        np.multiply(traces, unit, out=found[:, :, space.inner :])
        sides = self._spread @ np.ascontiguousarray(traces.reshape(width * k, -1).T, kind)
        sides = sides.reshape(count, -1, width * k).mT.reshape(count, width, -1)

        def backward(i: int) -> None:
            rows, own = runs[i]
            values = own.backward(halves[i], sides[rows]).reshape(inner[rows].shape)
            np.multiply(values, unit, out=inner[rows], dtype=found.dtype)

        in_parallel(backward, range(len(runs)))
        return found


def _summed(space: Space, schur: np.ndarray, weight: complex) -> sparse.bsr_array:
    """The elements' matrices on their sides, and the penalty. One of weight 0 still adds its pattern."""
    terms = congruent(space.projection, schur)
    if space.penalty is not None:
        # Summed at once: the k traces beside one long side would make k^3 separate terms.
        penalty = space.penalty.T @ space.penalty
        rows = np.repeat(np.arange(len(space.mortars)), np.diff(penalty.indptr))
        terms = tuple(map(np.concatenate, zip(terms, (weight * penalty.data, rows, penalty.indices))))  # type: ignore[assignment]
    return summed(*terms, len(space.mortars))


def _grouped(values: np.ndarray, width: int) -> np.ndarray:
    """From (K, count * width, ...) to (count, K * width, ...)."""
    k, rest = len(values), values.shape[2:]
    return values.reshape(k, -1, width, *rest).swapaxes(0, 1).reshape(-1, k * width, *rest)
