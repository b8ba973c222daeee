"""Factor a sparse matrix of square blocks by the multifrontal method (Duff and Reid 1983)."""

from copy import copy
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nagpde.linalg.dense import Elimination, Step, eliminated, negatives
from nagpde.threads import in_parallel

# What a front costs, in nanoseconds: to begin, to hand on an entry, to keep one, and to multiply and add.
OVERHEAD, HANDED, KEPT, PRODUCT = 100_000, 3, 4, 0.04
WORTH_THREADS, LONGEST_RUN = 2e7, 5e8  # in the same unit; an interrupt waits for a run
SUBTREES = 6
ENTRIES, THREADED = 200_000, 8  # of element matrices at a time; and such runs, from which threads share them


def congruent(spread: sparse.bsr_array, matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The blocks of spread.T @ block_diag(matrices) @ spread, not yet summed, with their rows and columns."""
    m = spread.blocksize[0]
    height = matrices.shape[1] // m
    starts, rows = (
        spread.indptr[::height],
        np.repeat(np.arange(len(spread.indptr) - 1), np.diff(spread.indptr)),
    )
    counts = np.diff(starts)
    ends = np.cumsum(counts**2)
    blocks, indices = (
        np.empty((ends[-1], m, m), matrices.dtype),
        np.empty((2, ends[-1]), spread.indices.dtype),
    )

    def transform(own: np.ndarray) -> None:
        count = counts[own[0]]
        entries, places = (
            starts[own, None] + np.arange(count),
            (ends[own, None] - np.arange(count**2, 0, -1)).ravel(),
        )
        dense = np.zeros((len(own), height, m, count, m))
        dense[np.arange(len(own))[:, None], rows[entries] % height, :, np.arange(count)] = spread.data[
            entries
        ]
        columns = dense.transpose(0, 3, 1, 2, 4).reshape(len(own), count, -1, m)
        products = dense.reshape(len(own), 1, height * m, -1).mT @ (matrices[own, None] @ columns)
        blocks[places], index = products.reshape(-1, m, m), spread.indices[entries]
        indices[:, places] = np.tile(index, count).ravel(), np.repeat(index, count)

    groups = [(np.flatnonzero(counts == count), (count * m) ** 2) for count in np.unique(counts)]
    runs = [
        run
        for own, size in groups
        for run in np.array_split(own, min(len(own) * size // ENTRIES + 1, len(own)))
    ]
    if blocks.size > THREADED * ENTRIES:
        in_parallel(transform, runs)
    else:
        for run in runs:
            transform(run)
    return blocks, indices[0], indices[1]


def summed(blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray, count: int) -> sparse.bsr_array:
    m = blocks.shape[1]
    keys = rows.astype(np.int64) * count + columns
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    adding = sparse.csr_array((np.ones(len(keys)), order, np.append(firsts, len(keys))))
    rows, columns = np.divmod(keys[order[firsts]], count)
    data = (adding @ blocks.reshape(len(keys), -1)).reshape(-1, m, m)
    return sparse.bsr_array((data, columns, np.searchsorted(rows, np.arange(count + 1))), (count * m,) * 2)


class _Front(NamedTuple):
    """Blocks are numbered in the order of their elimination."""

    pivots: slice
    border: np.ndarray
    entries: np.ndarray  # of the matrix, which this front receives
    rows: np.ndarray  # and their places in it
    columns: np.ndarray
    children: list[tuple[int, np.ndarray]]  # earlier fronts, and the places of their borders


class Frontal:
    """The pattern must be symmetric and hold the diagonal. A `symmetric` matrix is also real.

    If `counted`, `negatives` is the number of such eigenvalues, by Sylvester's law of inertia.
    """

    def __init__(self, matrix: sparse.bsr_array, symmetric: bool, counted: bool = False) -> None:
        m = self._width = matrix.blocksize[0]
        pattern = (part.astype(np.int32).tobytes() for part in (matrix.indptr, matrix.indices))
        self._order, self._fronts, stages = _plan(*pattern, m)
        self.kind, chunk = matrix.dtype, np.dtype((np.void, m * matrix.dtype.itemsize))
        steps: dict[int, Elimination] = {}
        waiting: dict[int, np.ndarray] = {}
        counts: list[int] = []

        def eliminate(k: int) -> None:
            front = self._fronts[k]
            count = front.pivots.stop - front.pivots.start
            size = count + len(front.border)
            dense = np.zeros((size * m, size * m), matrix.dtype)
            dense.reshape(size, m, size, m)[front.rows, :, front.columns] = matrix.data[front.entries]
            # Rows of blocks move as single items, several times faster than their numbers would.
            items = dense.view(chunk).ravel()
            for child, places in front.children:
                index = ((places[:, None] * m + np.arange(m)).reshape(-1, 1) * size + places).ravel()
                total = waiting.pop(child).ravel()
                total += items.take(index).view(matrix.dtype)
                items.put(index, total.view(chunk))
            try:
                steps[k], waiting[k] = eliminated(dense, count * m, symmetric)
            except np.linalg.LinAlgError:
                steps[k], waiting[k] = eliminated(dense, count * m, False)
                counts.append(negatives(dense[: count * m, : count * m]) if counted else 0)

        for stage in stages:
            in_parallel(lambda run: [*map(eliminate, run)], stage)
        self._steps: list[Step] = [steps[k] for k in range(len(steps))]
        self.is_definite, self.negatives = all(step.drop is None for step in steps.values()), sum(counts)

    def multiplied_out(self, kind: np.dtype) -> Frontal:
        other = copy(self)
        other.kind, other._steps = (
            kind,
            [own.multiplied_out(kind) for own in self._steps if isinstance(own, Elimination)],
        )
        return other

    def solve(self, load: np.ndarray) -> np.ndarray:
        """For loads (L, unknowns)."""
        m, count = self._width, len(load)
        x = (
            load.reshape(count, -1, m)
            .take(self._order, 1)
            .astype(np.result_type(load, self.kind), copy=False)
        )
        halves = []
        for front, step in zip(self._fronts, self._steps):
            half, taken = step.forward(x[:, front.pivots].reshape(count, -1))
            x[:, front.border] = x.take(front.border, 1) - taken.reshape(count, -1, m)
            halves.append(half)
        for front, step in zip(self._fronts[::-1], self._steps[::-1]):
            border = x.take(front.border, 1).reshape(count, -1)
            x[:, front.pivots] = step.backward(halves.pop(), border).reshape(count, -1, m)
        found = np.empty_like(x)
        found[:, self._order] = x
        return found.reshape(load.shape)


@lru_cache(maxsize=2)  # Newton's method and time steps factor one pattern many times
def _plan(starts: bytes, indices: bytes, m: int) -> tuple[np.ndarray, list[_Front], list[list[range]]]:
    """The blocks in the order of their elimination, the fronts, and their stages."""
    counts, columns = np.diff(np.frombuffer(starts, np.int32)).astype(int), np.frombuffer(indices, np.int32)
    count, rows = len(counts), np.repeat(np.arange(len(counts)), counts)
    ranks, factor = _structure(starts, indices)
    lengths = np.diff(factor.indptr) - 1
    parents = np.where(lengths > 0, factor.indices[np.minimum(factor.indptr[:-1] + 1, factor.nnz - 1)], -1)
    members, children = _amalgamated(parents.tolist(), lengths.tolist(), m)
    tops, stack = [], np.flatnonzero(parents < 0).tolist()
    while stack:  # depth first, so that few complements wait at a time
        tops.append(stack.pop())
        stack += children[tops[-1]]
    tops.reverse()
    numbers = np.argsort(np.concatenate([members[top] for top in tops]))
    bounds = np.cumsum([0, *(len(members[top]) for top in tops)])
    rows, columns = numbers[ranks[rows]], numbers[ranks[columns]]
    first = np.minimum(rows, columns)
    entries = np.argsort(first, kind="stable")
    ends, places = np.searchsorted(first[entries], bounds), np.empty(count, int)
    position = {top: k for k, top in enumerate(tops)}
    fronts: list[_Front] = []
    for k, top in enumerate(tops):
        pivots, own = slice(int(bounds[k]), int(bounds[k + 1])), entries[ends[k] : ends[k + 1]]
        border = np.sort(numbers[factor.indices[factor.indptr[top] + 1 : factor.indptr[top + 1]]])
        places[pivots] = np.arange(len(members[top]))
        places[border] = len(members[top]) + np.arange(len(border))
        below = [(position[child], places[fronts[position[child]].border]) for child in children[top]]
        fronts.append(_Front(pivots, border, own, places[rows[own]], places[columns[own]], below))
    return np.argsort(numbers[ranks]), fronts, _stages(fronts, m)


def _stages(fronts: list[_Front], m: int) -> list[list[range]]:
    """Runs of fronts, of which those in one stage are independent: whole subtrees first, then the rest."""
    works: list[float] = []
    firsts: list[int] = []
    for k, front in enumerate(fronts):
        below = [child for child, _ in front.children]
        own = _cost((front.pivots.stop - front.pivots.start) * m, len(front.border) * m)
        works.append(own + sum(works[child] for child in below))
        firsts.append(min((firsts[child] for child in below), default=k))
    if works[-1] < WORTH_THREADS:
        return [[range(len(fronts))]]
    stages: list[list[range]] = [[]]
    heights, k = [0] * len(fronts), len(fronts) - 1
    share, above = min(works[-1] / SUBTREES, LONGEST_RUN), []
    while k >= 0:
        if works[k] > share:
            above.append(k)
            k -= 1
        else:
            stages[0].append(range(firsts[k], k + 1))
            k = firsts[k] - 1
    stages[0].sort(key=lambda run: -works[run[-1]])
    for k in reversed(above):
        heights[k] = 1 + max((heights[child] for child, _ in fronts[k].children), default=0)
        stages += [[]] if heights[k] == len(stages) else []
        stages[heights[k]].append(range(k, k + 1))
    return stages


def _cost(s: int, b: int) -> float:
    """Of a front with so many pivots, and such a border."""
    return OVERHEAD + (s + b) * s * (KEPT + PRODUCT * s) + b * b * (HANDED + PRODUCT * s / 2)


@lru_cache(maxsize=2)  # and two orders on one mesh share this much
def _structure(starts: bytes, indices: bytes) -> tuple[np.ndarray, sparse.csc_array]:
    """Each block's rank by minimum degree, and the factor's pattern: those of the graph's Laplacian."""
    pointers, columns = np.frombuffer(starts, np.int32), np.frombuffer(indices, np.int32)
    graph = sparse.csc_array((np.ones(len(columns)), columns, pointers))
    laplacian = sparse.diags_array(np.diff(pointers) + 1e-6, format="csc") - graph
    lu = splu(
        laplacian, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True, "Equil": False}
    )
    return lu.perm_c.copy(), lu.L.sorted_indices()


def _amalgamated(parents: list[int], lengths: list[int], m: int) -> tuple[list[list[int]], list[list[int]]]:
    """Join fronts to their parents where that is cheaper. Their pivots and children, by last pivot."""
    members, costs = [[k] for k in range(len(parents))], [_cost(m, m * length) for length in lengths]
    children: list[list[int]] = [[] for _ in parents]
    for k, parent in enumerate(parents):
        if parent < 0:
            continue
        joined = _cost(m * (len(members[k]) + len(members[parent])), m * lengths[parent])
        if joined < costs[k] + costs[parent]:
            members[parent] += members[k]
            children[parent] += children[k]
            costs[parent] = joined
        else:
            children[parent].append(k)
    return members, children
