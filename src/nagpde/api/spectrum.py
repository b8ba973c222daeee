"""Eigenvalues with their eigenfunctions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg

from nagpde.api.function import Function, Nodes
from nagpde.api.methods import Scheme
from nagpde.api.output import FunctionTable, Presentable
from nagpde.api.quantity import finite_or_none, json_number, shown
from nagpde.forms.method import Modes
from nagpde.io.atomic import PathLike

SAME = 1e-8  # of the eigenvalues: closer than this and their error, two are one of a higher multiplicity


class Spectrum(Presentable):
    """`eigenvalues` ascend in their real parts, and repeat by multiplicity.

    `eigenfunctions` have norm 1 in L2. They are orthogonal, unless the equation was written with these
    `names` for its unknowns. That of a system is a tuple, with a function for each unknown.

    Each lives on one piece, unless the pieces are `coupled`: then all of `found` are parts of the same modes.
    """

    def __init__(
        self,
        scheme: Scheme,
        found: Sequence[Modes],
        count: int,
        error_estimate: float,
        near: complex | None = None,
        names: Sequence[str] = (),
        coupled: bool = False,
    ) -> None:
        self._scheme, self._found, self.error_estimate = scheme, found, error_estimate
        self._near, self._names, self._coupled = near, names, coupled
        distinct = found[:1] if coupled else found
        members = [(value, k, j) for k, own in enumerate(distinct) for j, value in enumerate(own.values)]
        members.sort(key=lambda own: own[0].real if near is None else abs(own[0] - near))
        members = sorted(members[:count], key=lambda own: own[0].real)
        values = np.array([value for value, _, _ in members])
        steps = np.append(0, np.cumsum(np.diff(values.real) > _resolution(values, error_estimate)))
        order = np.lexsort((values.imag, steps))
        self._members, self.eigenvalues = [members[k] for k in order], values[order]
        self._functions: list[Any] = []

    @property
    def eigenfunctions(self) -> list[Any]:
        if not self._functions:
            levels = [own.level for own in self._found]
            groups = [self._found] if self._coupled else [[own] for own in self._found]
            vectors = list(map(self._normalized, groups))
            for _, k, j in self._members:
                values = np.hstack([own[min(j, len(own) - 1)] * (i == k) for i, own in enumerate(vectors)])
                largest = values.flat[np.abs(values).argmax()]
                parts = zip(values * abs(largest) / largest, self._names or ["u"])
                functions = tuple(Function(self._scheme, levels, *own) for own in parts)
                self._functions.append(functions if len(functions) > 1 else functions[0])
        return self._functions

    def _normalized(self, parts: Sequence[Modes]) -> np.ndarray:
        """(count, unknowns, nodes)"""
        vectors = np.hstack([[own.vectors, *own.further] for own in parts]).transpose(2, 0, 1)
        weights = np.concatenate([own.level.weights for own in parts])
        flat, weights = vectors.reshape(len(vectors), -1), np.tile(weights, vectors.shape[1])
        if self._names:
            return vectors / np.sqrt(np.abs(flat) ** 2 @ weights)[:, None, None]
        factor = np.linalg.cholesky((flat * weights) @ flat.conj().T)
        return linalg.solve_triangular(factor, flat, lower=True).reshape(vectors.shape)

    def report(self) -> dict[str, Any]:
        """What `nagpde eigs --json` prints."""
        return {
            "eigenvalues": list(map(json_number, self.eigenvalues)),
            "error_estimate": finite_or_none(self.error_estimate),
            "points": sum(len(own.vectors) for own in self._found),
            "order": min(own.level.order for own in self._found),
            "method": self._scheme.name,
        }

    def _table(self) -> FunctionTable:
        numbers = (f"{np.real_if_close(value).item():.6g}" for value in _rounded(self.eigenvalues))
        titles = ["λ = " + number.replace("-", "−").replace("j", "i") for number in numbers]
        return FunctionTable(
            [u if isinstance(u, tuple) else [u] for u in self.eigenfunctions], titles, modes=True
        )

    def _archive(self, path: PathLike) -> None:
        arrays = {"eigenvalues": self.eigenvalues}
        for k, own in enumerate(self._found):
            arrays |= {f"eigenvalues{k}": own.values, f"vectors{k}": own.vectors}
            arrays |= {f"further{k}": np.array(own.further)} if len(own.further) else {}
        facts: dict[str, Any] = {"kind": "spectrum", "count": len(self.eigenvalues)}
        facts |= {"unknowns": list(self._names)} if self._names else {}
        facts |= {"coupled": True} if self._coupled else {}
        facts |= {} if self._near is None else {"near": json_number(complex(self._near))}
        nodes = Nodes(self._scheme, [own.level for own in self._found])
        nodes._store(path, facts | {"error_estimate": finite_or_none(self.error_estimate)}, arrays)

    def __repr__(self) -> str:
        report = self.report()
        head = (
            f"{len(self.eigenvalues)} eigenvalues on {report['points']:,} points at order {report['order']}"
        )
        rows = [
            f"  {k:3d}  {shown(value, self.error_estimate, 15)}" for k, value in enumerate(self.eigenvalues)
        ]
        return "\n".join([f"{head}, error estimate {self.error_estimate:.1e}", *rows])


def _rounded(values: np.ndarray) -> np.ndarray:
    """Without the noise in one that is zero."""
    return np.where(np.abs(values) > 1e-7 * np.abs(values).max(), values, 0)


def _resolution(values: np.ndarray, error: float) -> float:
    return np.nan_to_num(error, posinf=0) + SAME * float(np.abs(values).max())


def made_real(modes: Modes, error: float) -> Modes:
    """Of a real problem, if no eigenvalue is further from the real axis than its error.

    The real and imaginary parts of the vectors then span each eigenspace.
    """
    vectors, reach = np.vstack([modes.vectors, *modes.further]), _resolution(modes.values, error)
    if not np.iscomplexobj(vectors) and not np.iscomplexobj(modes.values):
        return modes
    if np.abs(modes.values.imag).max() > min(reach, max(error, SAME * reach)):
        return modes
    real, roots = (
        np.empty(vectors.shape),
        np.tile(np.sqrt(np.abs(modes.level.weights)), 1 + len(modes.further)),
    )
    cuts = 1 + np.flatnonzero(np.abs(np.diff(modes.values.real)) > reach)
    for cluster in np.split(np.arange(len(modes.values)), cuts):
        both = np.hstack([vectors[:, cluster].real, vectors[:, cluster].imag])
        real[:, cluster] = (
            both @ np.linalg.svd(both * roots[:, None], full_matrices=False)[2][: len(cluster)].T
        )
    first, *further = np.split(real, 1 + len(modes.further))
    return Modes(modes.level, modes.values.real, first, further=further)
