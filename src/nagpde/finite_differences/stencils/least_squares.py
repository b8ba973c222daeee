"""Weighted least-squares stencils in tangent-plane coordinates, compiled."""

import math

import numpy as np
from scipy import sparse

from nagpde.compiling import compiled
from nagpde.errors import TooCoarse, place
from nagpde.finite_differences.meshes.surface import SurfaceMesh
from nagpde.finite_differences.stencils.lagrange import rows_of, scattered
from nagpde.threads import in_parallel

VALUE, SLOPE_X, SLOPE_Y, LAPLACIAN = range(4)
# Neighbours for each order: about 1.6 times the monomials. Order 2 has nine points, like the paper's.
NEIGHBOURS = {2: 8, 4: 22, 6: 44, 8: 66, 10: 104}
DECAY = 6.0  # of the weights exp(-DECAY r^2) / r, with r = 1 at the edge of the stencil
GROWTH = (1, 1.4, 2)  # of a stencil whose nodes lie badly
GOOD, LOPSIDED, INEXACT, FOLDED = range(4)
MAX_SPREAD = 2.5  # the neighbours' weights in size over the centre's; more invites instability
MIN_ALIGNMENT = 0.02  # of tangent planes in a stencil; at 0 the surface is no longer a graph
EXACTNESS = 1e-9  # of the weights on the monomials
CHUNK = 1024
BLOCK = 16
_X, _Y, _WEIGHT, _RESULT = range(4)  # rows of `work`, a number for each neighbour
_WANTED, _SOLVED, _PIVOTS = range(3)  # rows of `short`, a number for each monomial

_compiled = compiled(fastmath=True, error_model="numpy")
_inner = compiled(fastmath=True, error_model="numpy", no_cpython_wrapper=True)  # Python never calls these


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
    exponents = np.array([(d - b, b) for d in range(1, order + 1) for b in range(d + 1)])
    states = np.empty(len(centres), np.int32)

    def work(start: int) -> None:
        part = slice(start, start + CHUNK)
        _neighbours(mesh.points, pointers, indices, centres[part], columns[part])
        _weights(mesh.points, tangents, columns[part], exponents, kind, at[part], weights[part], states[part])

    in_parallel(work, range(0, len(centres), CHUNK))
    # On a degenerate stencil the factorization may overflow, which fastmath code cannot test for.
    states[~np.isfinite(weights.sum(axis=1)) & (states != FOLDED)] = INEXACT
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
        if row and centre == centres[row - 1]:
            for slot in range(out.shape[1]):
                out[row, slot] = out[row - 1, slot]
            continue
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


@_inner
def _dot(a: np.ndarray, i: int, b: np.ndarray, j: int, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += a[i, k] * b[j, k]
    return total


@_inner
def _coordinates(
    points: np.ndarray, tangents: np.ndarray, columns: np.ndarray, row: int, work: np.ndarray
) -> float:
    """Scaled tangent coordinates and weights of the nodes. Returns the reach, negative at a fold."""
    centre, reach, folded = columns[row, 0], 0.0, False
    for k in range(work.shape[1]):
        node = columns[row, k + 1]
        u = v = g00 = g01 = g10 = g11 = 0.0
        for i in range(points.shape[1]):
            t0, t1, d = tangents[centre, i, 0], tangents[centre, i, 1], points[node, i] - points[centre, i]
            u, v = u + d * t0, v + d * t1
            g00, g01 = g00 + t0 * tangents[node, i, 0], g01 + t0 * tangents[node, i, 1]
            g10, g11 = g10 + t1 * tangents[node, i, 0], g11 + t1 * tangents[node, i, 1]
        folded |= abs(g00 * g11 - g01 * g10) < MIN_ALIGNMENT
        work[_X, k], work[_Y, k], reach = u, v, max(reach, u * u + v * v)
    reach = math.sqrt(reach)
    for k in range(work.shape[1]):
        work[_X, k] /= reach
        work[_Y, k] /= reach
        square = work[_X, k] ** 2 + work[_Y, k] ** 2
        work[_WEIGHT, k] = math.exp(-2 * DECAY * square) / square
    return -reach if folded else reach


@_compiled
def _weights(
    points: np.ndarray,
    tangents: np.ndarray,
    columns: np.ndarray,
    exponents: np.ndarray,
    kind: int,
    at: np.ndarray,
    out: np.ndarray,
    states: np.ndarray,
) -> None:
    """The smallest weights, in a weighted norm, that are exact on the monomials."""
    count, size, top = columns.shape[1] - 1, len(exponents), 2 * exponents[-1, 1] + 1
    xs, ys, moments = np.zeros((top, count)), np.zeros((top, count)), np.zeros((top, top))
    padded = -(-size // BLOCK) * BLOCK
    upper, panel, table = np.zeros((size, padded)), np.zeros((4, padded)), np.zeros((size, count))
    work, short, reach = np.zeros((4, count)), np.zeros((3, size)), 1.0
    for row in range(len(columns)):
        if row == 0 or columns[row, 0] != columns[row - 1, 0]:
            reach = _coordinates(points, tangents, columns, row, work)
            for k in range(count):
                xs[0, k], ys[0, k] = work[_WEIGHT, k], 1.0
            for a in range(1, top):
                for k in range(count):
                    xs[a, k], ys[a, k] = xs[a - 1, k] * work[_X, k], ys[a - 1, k] * work[_Y, k]
            # The Gram matrix has only as many different entries as there are moments.
            for a in range(top):
                for b in range(top - a):
                    moments[a, b] = _dot(xs, a, ys, b, count)
            for i in range(size):
                a, b = exponents[i, 0], exponents[i, 1]
                for k in range(count):
                    table[i, k] = xs[a, k] * ys[b, k]
                for j in range(np.uint64(i - i % BLOCK), np.uint64(size)):
                    upper[i, j] = moments[np.uint64(a + exponents[j, 0]), np.uint64(b + exponents[j, 1])]
                short[_PIVOTS, i] = 1e-15 * upper[i, i]  # the least that a pivot may be
            _cholesky(upper, short, panel)
        for i in range(size):
            if kind == VALUE:
                a, b = exponents[i, 0], exponents[i, 1]
                lower = 1.0 if i < 2 else short[_WANTED, i - a - b - (b > 0)]
                short[_WANTED, i] = lower * at[row, int(b > 0)] / reach
            elif kind == LAPLACIAN:
                short[_WANTED, i] = 2.0 if i == 2 or i == 4 else 0.0
            else:
                short[_WANTED, i] = 1.0 if i == kind - SLOPE_X else 0.0
        defect = _refine(upper, table, short, work)
        unit = 1.0 if kind == VALUE else 1 / reach**2 if kind == LAPLACIAN else 1 / reach
        total = spread = 0.0
        for k in range(count):
            out[row, k + 1] = work[_RESULT, k] * work[_WEIGHT, k] * unit
            total, spread = total + out[row, k + 1], spread + abs(out[row, k + 1])
        out[row, 0] = (kind == VALUE) - total
        lopsided = kind == LAPLACIAN and spread > MAX_SPREAD * total
        states[row] = (
            FOLDED if reach < 0 else INEXACT if defect > EXACTNESS else LOPSIDED if lopsided else GOOD
        )


@_inner
def _cholesky(upper: np.ndarray, short: np.ndarray, panel: np.ndarray) -> None:
    """In place, four rows at a time. Updates cover whole vector blocks, even below the diagonal."""
    size, width = upper.shape[0], np.uint64(upper.shape[1])
    for top in range(0, size, 4):
        bottom = min(top + 4, size)
        for i in range(top, bottom):
            first = np.uint64(i - i % BLOCK)
            short[_PIVOTS, i] = pivot = 1 / math.sqrt(max(upper[i, i], short[_PIVOTS, i]))
            for j in range(first, width):
                panel[i - top, j] = upper[i, j] = upper[i, j] * pivot
            for below in range(i + 1, bottom):
                c = panel[i - top, below]
                for j in range(first, width):
                    upper[below, j] -= c * panel[i - top, j]
        for i in range(bottom, size):
            c0, c1, c2, c3 = panel[0, i], panel[1, i], panel[2, i], panel[3, i]
            for j in range(np.uint64(i - i % BLOCK), width):
                upper[i, j] -= c0 * panel[0, j] + c1 * panel[1, j] + c2 * panel[2, j] + c3 * panel[3, j]


@_inner
def _refine(upper: np.ndarray, table: np.ndarray, short: np.ndarray, work: np.ndarray) -> float:
    """The normal equations square the condition number; refinement wins the digits back."""
    size, count = table.shape
    defect = 1.0
    for k in range(count):
        work[_RESULT, k] = 0.0
    for step in range(8):
        defect = 0.0
        for i in range(size):
            short[_SOLVED, i] = short[_WANTED, i] - (
                _dot(table, i, work, np.int64(_RESULT), count) if step else 0.0
            )
            defect = max(defect, abs(short[_SOLVED, i]))
        if step > 0 and defect < 1e-4 * EXACTNESS:
            break
        for i in range(size):
            c = short[_SOLVED, i] = short[_SOLVED, i] * short[_PIVOTS, i]
            for j in range(np.uint64(i + 1), np.uint64(size)):
                short[_SOLVED, j] -= c * upper[i, j]
        for k in range(count):
            work[_X, k] = 0.0
        for i in range(size - 1, -1, -1):
            c = short[_SOLVED, i]
            for j in range(np.uint64(i + 1), np.uint64(size)):
                c -= upper[i, j] * short[_SOLVED, j]
            c = short[_SOLVED, i] = c * short[_PIVOTS, i]
            for k in range(count):
                work[_X, k] += c * table[i, k]
        for k in range(count):
            work[_RESULT, k] += work[_X, k] / work[_WEIGHT, k]
    return defect
