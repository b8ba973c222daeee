"""Weighted least-squares stencils in tangent-plane coordinates, compiled."""

import math
import os
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from scipy import sparse

from nagpde.errors import TooCoarse, place
from nagpde.mesh.surface import SurfaceMesh
from nagpde.operators.lagrange import rows_of, scattered

VALUE, SLOPE_X, SLOPE_Y, LAPLACIAN = range(4)
# Neighbours for each order: about 1.6 times the monomials. Order 2 has nine points, like the paper's.
NEIGHBOURS = {2: 8, 4: 22, 6: 44, 8: 72, 10: 104}
DECAY = 6.0  # of the weights exp(-DECAY r^2) / r, with r = 1 at the edge of the stencil
GROWTH = (1, 1.4, 2)  # of a stencil whose nodes lie badly
GOOD, LOPSIDED, INEXACT, FOLDED = range(4)
MAX_SPREAD = 2.5  # the neighbours' weights in size over the centre's; more invites instability
MIN_ALIGNMENT = 0.02  # of tangent planes in a stencil; at 0 the surface is no longer a graph
EXACTNESS = 1e-9  # of the weights on the monomials
CHUNK = 1024

_compiled = numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")


def stencils(
    mesh: SurfaceMesh, order: int, centres: np.ndarray, kind: int, at: np.ndarray | None = None
) -> sparse.csr_array:
    """Rows that give a derivative at the `centres`, or the value `at` tangent coordinates beside them."""
    at = np.zeros((len(centres), 2)) if at is None else at
    blocks, rows = [], np.arange(len(centres))
    for growth in GROWTH:
        width = int(NEIGHBOURS[order] * growth) + 1
        if len(mesh.points) < 2 * width:
            break
        weights, columns, states = _attempt(
            mesh, order, centres[rows].astype(np.int32), width, kind, at[rows]
        )
        good = (states == GOOD) | ((states == LOPSIDED) & (growth == GROWTH[-1]))
        # The few rows that are tried again stay in this block, and the next overrides them.
        blocks.append((rows, rows_of(weights, columns, len(mesh.points))))
        if good.all():
            return scattered(blocks, (len(centres), len(mesh.points)))
        if (states == FOLDED).any():
            rows = rows[states == FOLDED]
            break
        rows = rows[~good]
    where = place(mesh.piece.origin + mesh.points[centres[rows[0]]])
    raise TooCoarse(
        f"too few points for order {order}: the surface bends too much within a stencil near {where}"
    )


def _attempt(
    mesh: SurfaceMesh, order: int, centres: np.ndarray, width: int, kind: int, at: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    graph, tangents = mesh.adjacency, mesh.frames[0]
    pointers, indices = graph.indptr.astype(np.int32, copy=False), graph.indices.astype(np.int32, copy=False)
    columns, weights = np.empty((len(centres), width), np.int32), np.zeros((len(centres), width))
    states = np.empty(len(centres), np.int32)

    def work(start: int) -> None:
        part = slice(start, start + CHUNK)
        _neighbours(mesh.points, pointers, indices, centres[part], columns[part])
        _weights(
            mesh.points, tangents, columns[part], order, DECAY, kind, at[part], weights[part], states[part]
        )

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(work, range(0, len(centres), CHUNK)))
    return weights, columns, states


@_compiled
def _neighbours(
    points: np.ndarray, pointers: np.ndarray, indices: np.ndarray, centres: np.ndarray, out: np.ndarray
) -> None:
    """The closest nodes that are reached along edges, so that no stencil crosses to another sheet."""
    seen = np.zeros(len(points), np.int32)
    front, gaps = np.zeros(4096, np.int32), np.zeros(4096)
    for row in range(len(centres)):
        centre = node = centres[row]
        seen[node], count = row + 1, 0
        for slot in range(out.shape[1]):
            out[row, slot] = node
            for e in range(pointers[node], pointers[node + 1]):
                other = indices[e]
                if seen[other] != row + 1 and count < len(front):
                    seen[other], gap = row + 1, 0.0
                    for i in range(points.shape[1]):
                        gap += (points[other, i] - points[centre, i]) ** 2
                    front[count], gaps[count] = other, gap
                    count += 1
            best, least = 0, gaps[0]
            for k in range(1, count):
                if gaps[k] < least:
                    best, least = k, gaps[k]
            node, count = front[best], count - 1
            front[best], gaps[best] = front[count], gaps[count]


@_compiled
def _dot(a: np.ndarray, i: int, b: np.ndarray, j: int, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += a[i, k] * b[j, k]
    return total


@_compiled
def _weights(
    points: np.ndarray,
    tangents: np.ndarray,
    columns: np.ndarray,
    order: int,
    decay: float,
    kind: int,
    at: np.ndarray,
    out: np.ndarray,
    states: np.ndarray,
) -> None:
    """The smallest weights, in a weighted norm, that are exact on monomials."""
    count, size = columns.shape[1] - 1, (order + 1) * (order + 2) // 2 - 1
    ex, ey, m = np.zeros(size, np.int32), np.zeros(size, np.int32), 0
    for degree in range(1, order + 1):
        for b in range(degree + 1):
            ex[m], ey[m] = degree - b, b
            m += 1
    xs, ys = np.zeros((2 * order + 1, count)), np.zeros((2 * order + 1, count))
    moments, factor, table = (
        np.zeros((2 * order + 1, 2 * order + 1)),
        np.zeros((size, size)),
        np.zeros((size, count)),
    )
    work, short = np.zeros((5, count)), np.zeros((3, size))
    x, y, w, result, change = 0, 1, 2, 3, 4  # rows of `work`
    wanted, solved, pivots = 0, 1, 2  # rows of `short`
    for row in range(len(columns)):
        centre, reach, states[row] = columns[row, 0], 0.0, GOOD
        for k in range(count):
            node = columns[row, k + 1]
            u = v = g00 = g01 = g10 = g11 = 0.0
            for i in range(points.shape[1]):
                t0, t1, d = (
                    tangents[centre, i, 0],
                    tangents[centre, i, 1],
                    points[node, i] - points[centre, i],
                )
                u, v = u + d * t0, v + d * t1
                g00, g01 = g00 + t0 * tangents[node, i, 0], g01 + t0 * tangents[node, i, 1]
                g10, g11 = g10 + t1 * tangents[node, i, 0], g11 + t1 * tangents[node, i, 1]
            if abs(g00 * g11 - g01 * g10) < MIN_ALIGNMENT:
                states[row] = FOLDED
            work[x, k], work[y, k], reach = u, v, max(reach, u * u + v * v)
        reach = math.sqrt(reach)
        for k in range(count):
            work[x, k] /= reach
            work[y, k] /= reach
            square = work[x, k] ** 2 + work[y, k] ** 2
            xs[0, k] = work[w, k] = math.exp(-2 * decay * square) / square
            ys[0, k], work[result, k] = 1.0, 0.0
        for a in range(1, 2 * order + 1):
            for k in range(count):
                xs[a, k], ys[a, k] = xs[a - 1, k] * work[x, k], ys[a - 1, k] * work[y, k]
        # The Gram matrix has only as many different entries as there are moments.
        for a in range(2 * order + 1):
            for b in range(2 * order + 1 - a):
                moments[a, b] = _dot(xs, a, ys, b, count)
        for i in range(size):
            a, b = ex[i], ey[i]
            for k in range(count):
                table[i, k] = xs[a, k] * ys[b, k]
            for j in range(i + 1):
                rest = moments[a + ex[j], b + ey[j]] - _dot(factor, i, factor, j, j)
                if j < i:
                    factor[i, j] = rest * short[pivots, j]
                else:
                    short[pivots, i] = 1 / math.sqrt(max(rest, 1e-15 * moments[2 * a, 2 * b]))
            if kind == VALUE:
                lower = 1.0 if i < 2 else short[wanted, i - a - b - (b > 0)]
                short[wanted, i] = lower * at[row, int(b > 0)] / reach
            elif kind == LAPLACIAN:
                short[wanted, i] = 2.0 if i == 2 or i == 4 else 0.0
            else:
                short[wanted, i] = 1.0 if i == kind - SLOPE_X else 0.0
        # The normal equations square the condition number; refinement wins the digits back.
        defect = 1.0
        for step in range(8):
            defect = 0.0
            for i in range(size):
                short[solved, i] = short[wanted, i] - (_dot(table, i, work, result, count) if step else 0.0)
                defect = max(defect, abs(short[solved, i]))
            if step > 1 and defect < 1e-3 * EXACTNESS:
                break
            for i in range(size):
                short[solved, i] = (short[solved, i] - _dot(factor, i, short, solved, i)) * short[pivots, i]
            for k in range(count):
                work[change, k] = 0.0
            for i in range(size - 1, -1, -1):
                c = short[solved, i] * short[pivots, i]
                for j in range(i):
                    short[solved, j] -= c * factor[i, j]
                for k in range(count):
                    work[change, k] += c * table[i, k]
            for k in range(count):
                work[result, k] += work[change, k] / work[w, k]
        if defect > EXACTNESS and states[row] == GOOD:
            states[row] = INEXACT
        unit = 1.0 if kind == VALUE else 1 / reach**2 if kind == LAPLACIAN else 1 / reach
        out[row, 0] = 1.0 if kind == VALUE else 0.0
        spread = 0.0
        for k in range(count):
            out[row, k + 1] = work[result, k] * work[w, k] * unit
            out[row, 0] -= out[row, k + 1]
            spread += abs(out[row, k + 1])
        if kind == LAPLACIAN and spread > -MAX_SPREAD * out[row, 0] and states[row] == GOOD:
            states[row] = LOPSIDED
