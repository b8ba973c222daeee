"""Several operators that are coupled at each node, and their joint inverse."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nagpde.elements.system import ENTRIES, Operator, on_traces
from nagpde.errors import NotConverged
from nagpde.threads import in_parallel


def joint_inverse(
    operators: Sequence[Operator], couplings: np.ndarray, held: Sequence[np.ndarray]
) -> Callable[[np.ndarray], np.ndarray]:
    """On a load (K, size). Equation i gains `couplings[i, j]` times unknown j, and held unknowns get 0."""
    try:
        if operators[0].space.element.dimension == 1:
            return _mixed(operators, couplings, held)
        return _Condensed(operators, couplings, held).approximately
    except (np.linalg.LinAlgError, RuntimeError):
        raise NotConverged("the discrete system is singular") from None


def _mixed(
    operators: Sequence[Operator], couplings: np.ndarray, held: Sequence[np.ndarray]
) -> Callable[[np.ndarray], np.ndarray]:
    space, forms = operators[0].space, [own.mixed(fixed) for own, fixed in zip(operators, held)]
    size, blocks = forms[0].matrix.shape[0], []
    for k, (form, row, fixed) in enumerate(zip(forms, couplings, held)):
        diagonals: np.ndarray = np.pad(
            row * space.areas.ravel() / form.unit, ((0, 0), (0, size - space.inner))
        )
        diagonals[k, form.ground] -= not len(fixed)  # without its spring
        blocks.append(list(map(sparse.diags_array, diagonals)))
    lu = splu((sparse.block_array(blocks) + sparse.block_diag([form.matrix for form in forms])).tocsc())
    scales = np.array([form.free / form.unit for form in forms])

    def inverse(load: np.ndarray) -> np.ndarray:
        padded = np.pad(load * scales, ((0, 0), (0, size - space.size)))
        return lu.solve(padded.ravel()).reshape(len(load), -1)[:, : space.size]

    return inverse


class _Condensed:
    """An element lists the nodes of one unknown after another, and then their sides."""

    def __init__(
        self, operators: Sequence[Operator], couplings: np.ndarray, held: Sequence[np.ndarray]
    ) -> None:
        self.space = space = operators[0].space
        k, count, n = len(operators), len(space.areas), space.element.nodes
        m, kind = space.element.size - n, operators[0].diagonal.dtype
        self._inverses, schur = np.empty((count, k * n, k * n), kind), np.empty((count, k * m, k * m), kind)
        self._lifts, self._drops = (
            np.empty((count, k * n, k * m), kind),
            np.empty((count, k * m, k * n), kind),
        )
        couplings, nodes = couplings.reshape(k, k, count, n) * space.areas, np.arange(n)
        step = max(1, ENTRIES // (k * space.element.size) ** 2)
        _ = [
            operator.matrices(slice(1)) for operator in operators
        ]  # fills the caches before threads read them

        def condense(first: int) -> None:
            rows = slice(first, first + step)
            matrices = np.zeros((len(space.areas[rows]), k * (n + m), k * (n + m)), kind)
            for i, operator in enumerate(operators):
                own = np.append(i * n + nodes, k * n + i * m + np.arange(m))
                matrices[:, own[:, None], own] = operator.matrices(rows)
                for j in range(k):
                    matrices[:, i * n + nodes, j * n + nodes] += couplings[i, j, rows]
            inner, right = matrices[:, : k * n, : k * n], matrices[:, : k * n, k * n :]
            scale = np.abs(np.diagonal(inner, axis1=1, axis2=2)) ** -0.5
            scale = scale[:, :, None] * scale[:, None]
            self._inverses[rows] = np.linalg.inv(inner * scale) * scale
            self._lifts[rows] = self._inverses[rows] @ right
            self._drops[rows] = matrices[:, k * n :, : k * n] @ self._inverses[rows]
            schur[rows] = matrices[:, k * n :, k * n :] - self._drops[rows] @ right

        in_parallel(condense, range(0, count, step))
        parts = schur.reshape(count, k, m, k, m)
        blocks = [
            [on_traces(space, parts[:, i, :, j], own.defects if i == j else None) for j in range(k)]
            for i, own in enumerate(operators)
        ]
        extra = np.concatenate([operator.diagonal[space.inner :] for operator in operators])
        matrix = sparse.block_array(blocks, format="csc") + sparse.diags_array(extra)
        self._scale = np.abs(matrix.diagonal()) ** -0.5
        for row, fixed in zip(self._scale.reshape(k, -1), held):
            row[fixed - space.inner] = 0
        scaling = sparse.diags_array(self._scale)
        matrix = (scaling @ matrix @ scaling + sparse.diags_array(1.0 * (self._scale == 0))).tocsc()
        options = {"SymmetricMode": True, "Equil": False}
        self._lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-4, options=options)

    def approximately(self, load: np.ndarray) -> np.ndarray:
        space, k, count = self.space, len(load), len(self._lifts)
        inner = load[:, : space.inner].reshape(k, count, -1).transpose(1, 0, 2).reshape(count, -1, 1)
        dropped = (self._drops @ inner).reshape(count, k, -1).mT.reshape(-1, k)
        outer = (load[:, space.inner :] - (space.restriction @ dropped).T).ravel()
        traces = (self._scale * self._lu.solve(self._scale * outer)).reshape(k, -1)
        sides = (space.projection @ traces.T).reshape(count, -1, k).mT.reshape(count, -1, 1)
        inner = self._inverses @ inner - self._lifts @ sides
        return np.hstack([inner.reshape(count, k, -1).transpose(1, 0, 2).reshape(k, -1), traces])
