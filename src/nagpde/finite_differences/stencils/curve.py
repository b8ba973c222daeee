"""Stencils on a curve: in tangent coordinates, and in the Puiseux parameter near a cusp."""

from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from nagpde.errors import TooCoarse, place
from nagpde.finite_differences.meshes.curve import CurveMesh, PuiseuxArc
from nagpde.finite_differences.stencils.lagrange import lagrange_weights, rows_of, scattered

PUISEUX_ZONE = 0.3  # of a section's parameter, next to each cusp
CHUNK = 10_000


class CurveOperator:
    def __init__(self, mesh: CurveMesh, order: int) -> None:
        self.mesh, self.order, self.size = mesh, order, int(mesh.starts[-1])
        if self.size < order + 2:
            raise TooCoarse(f"too few points: order {order} needs at least {order + 2} on each piece")

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        """At a junction the row is the sum of the two outward derivatives in arc length."""
        mesh, half = self.mesh, self.order // 2
        blocks, tangential = [], np.ones(self.size, bool)
        for k, (section, xi) in enumerate(zip(mesh.sections, mesh.parameters) if not mesh.periodic else ()):
            steps = np.arange(1, len(xi) - 1)
            lopsided = np.minimum(steps, len(xi) - 1 - steps) < half
            zones = [
                (d > 1) & (gap < PUISEUX_ZONE) for d, gap in zip(section.degrees, (xi[steps], 1 - xi[steps]))
            ]
            for rows, width in (
                (steps[lopsided], self.order + 2),
                (steps[~lopsided & (zones[0] | zones[1])], self.order + 1),
            ):
                blocks.append((mesh.starts[k] + rows, self._arc_rows(k, xi[rows], rows - half, width, 2)))
                tangential[mesh.starts[k] + rows] = False
            leaving = self._arc_rows(k, np.zeros(1), np.zeros(1, int), self.order + 2, 1)
            before = (k - 1) % len(mesh.sections)
            arriving = self._arc_rows(before, np.ones(1), np.full(1, self.size), self.order + 2, 1)
            blocks.append((mesh.starts[k : k + 1], leaving - arriving))
            tangential[mesh.starts[k]] = False
        rows = np.flatnonzero(tangential)
        return scattered([*blocks, (rows, self._tangential(rows))], (self.size, self.size))

    @property
    def approximation(self) -> None:
        """No cheaper operator is needed: the matrix is banded."""

    @property
    def lumped(self) -> np.ndarray:
        """Half the length of the two segments at each node."""
        lengths = np.concatenate(
            [np.diff(s.arc(xi)) for s, xi in zip(self.mesh.sections, self.mesh.parameters)]
        )
        return (lengths + np.roll(lengths, 1)) / 2

    def _tangential(self, rows: np.ndarray) -> sparse.csr_array:
        half, points = self.order // 2, self.mesh.points
        columns = ((rows[:, None] + np.arange(-half, half + 1)) % self.size).astype(np.int32)
        weights = np.empty(columns.shape)
        for k in range(0, len(rows), CHUNK):
            part = slice(k, k + CHUNK)
            tangents = self.mesh.piece.tangents(self.mesh.sites[rows[part]])
            along = np.einsum("pkn,pn->pk", points[columns[part]] - points[rows[part], None], tangents)
            folded = (np.diff(along, axis=1) <= 0).any(axis=1)
            if folded.any():
                where = place(self.mesh.piece.origin + points[rows[part][folded.argmax()]])
                raise TooCoarse(
                    f"too few points for order {self.order}: a stencil turns back on itself near {where}"
                )
            weights[part] = lagrange_weights(along, 2)
        return rows_of(weights, columns, self.size)

    def _windows(self, k: int, first: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Runs of nodes of a section from about `first`: their numbers and parameters."""
        xi = self.mesh.parameters[k]
        if self.mesh.periodic:
            laps, steps = np.divmod(first[:, None] + np.arange(width), self.size)
            return steps, xi[steps] + laps
        steps = np.clip(first, 0, len(xi) - width)[:, None] + np.arange(width)
        return (self.mesh.starts[k] + steps) % self.size, xi[steps]

    def _arc_rows(
        self, k: int, at: np.ndarray, first: np.ndarray, width: int, derivative: int
    ) -> sparse.csr_array:
        section, (columns, xi) = self.mesh.sections[k], self._windows(k, first, width)
        weights = np.empty(xi.shape)
        for start in range(0, len(at), CHUNK):
            rows = np.arange(start, min(start + CHUNK, len(at)))
            # Arc length is measured from the closer end, where it has all its digits.
            near, far = rows[at[rows] <= 0.5], rows[at[rows] > 0.5]
            weights[near] = _arc_weights(section, at[near], xi[near], derivative)
            weights[far] = (-1) ** derivative * _arc_weights(
                section.mirrored, 1 - at[far], 1 - xi[far], derivative
            )
        return rows_of(weights, columns, self.size)

    def _first(self, k: int, at: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.mesh.parameters[k], at, side="right") - 1 - self.order // 2

    def _values(self, k: int, at: np.ndarray) -> sparse.csr_array:
        columns, xi = self._windows(k, self._first(k, at), self.order + 2)
        return rows_of(lagrange_weights(xi - at[:, None]), columns, self.size)

    def interpolation(self, positions: np.ndarray) -> sparse.csr_array:
        blocks = [(rows, self._values(k, at)) for k, rows, at in self.mesh.split(positions)]
        return scattered(blocks, (len(positions), self.size))

    def gradient(self, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
        slopes = np.empty(len(positions))
        for k, rows, at in self.mesh.split(positions):
            slopes[rows] = self._arc_rows(k, at, self._first(k, at), self.order + 2, 1) @ values
        return slopes[:, None] * self.mesh.piece.tangents(positions)

    @cached_property
    def weights(self) -> np.ndarray:
        """Quadrature: the integral of the interpolant."""
        total = np.zeros(self.size)
        for k, (section, xi) in enumerate(zip(self.mesh.sections, self.mesh.parameters)):
            for node, weight in zip(*legendre.leggauss((self.order + sum(section.degrees) + 1) // 2)):
                at = xi[:-1] + np.diff(xi) * (node + 1) / 2
                total += (weight / 2 * np.diff(xi) * section.speed(at)) @ self._values(k, at)
        return total


def _arc_weights(section: PuiseuxArc, at: np.ndarray, xi: np.ndarray, derivative: int) -> np.ndarray:
    """Weights of d/ds or d2/ds2 at `at`, exact whenever d2u/ds2 is a polynomial in xi of low degree.

    That is the form of a solution at a cusp, where polynomials in xi alone would admit a kink.
    """
    width = xi.shape[1]
    steps, arcs = xi - at[:, None], section.arc(xi) - section.arc(at)[:, None]
    reach, span = np.abs(steps).max(axis=1, keepdims=True), np.abs(arcs).max(axis=1, keepdims=True)
    basis = np.zeros((len(at), width, width))
    basis[:, 0], basis[:, 1] = 1, arcs / span
    for node, weight in zip(*legendre.leggauss(width // 2 + sum(section.degrees))):
        part = steps * (node + 1) / 2
        eta = at[:, None] + part
        term = weight / 2 * steps * section.speed(eta) * (section.arc(xi) - section.arc(eta)) / span**2
        for power in range(width - 2):
            basis[:, 2 + power] += term
            term = term * part / reach
    return np.linalg.solve(basis, np.eye(width)[:, derivative, None])[:, :, 0] / span**derivative
