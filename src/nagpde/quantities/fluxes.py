"""The outward derivative of a solution, from the fluxes that balance its sources.

Those are the residual of the weak form at the traces of the boundary, and their
integrals converge far faster than those of the polynomials' own slopes.
"""

from dataclasses import dataclass

import numpy as np

from nagpde.forms import symbols
from nagpde.geometry.basis import gauss
from nagpde.reduction.data import Points
from nagpde.solvers.approximation import Approximation
from nagpde.weak_galerkin.level import ElementLevel
from nagpde.weak_galerkin.quadrature import Quadrature

ITERATIONS = 4  # of Newton's method from the polynomials' slopes, for a flux that is not linear in them
STEP = 1e-7  # of its differences, relative to the slopes


@dataclass(frozen=True, eq=False)
class OnBoundary:
    """Values (C, M) at the nodes of each boundary of a level."""

    level: ElementLevel
    values: dict[int, np.ndarray]

    def __call__(self, points: Points) -> np.ndarray:
        assert points.boundary is not None and points.sites
        nodes, count = self.level.quadratures[points.boundary], len(self.level.space.areas)
        elements, places = self.level.mesh.find(points.sites())
        rows = np.full((count, 2 * places.shape[1]), -1)
        rows[nodes.elements, nodes.sides] = np.arange(len(nodes.elements))
        gaps = np.stack([places, 1 - places], axis=2).reshape(len(places), -1)
        sides = np.where(rows[elements] < 0, np.inf, gaps).argmin(axis=1)
        own = self.values[points.boundary][rows[elements, sides]]
        if nodes.dimension:
            own = own * gauss(self.level.order).values(places[np.arange(len(places)), 1 - sides // 2])
        return own.sum(axis=1).reshape(points.offsets.shape[:-1])


def outward_derivatives(found: Approximation, unknown: int, frame: int) -> OnBoundary:
    boundaries = {number: nodes for number, nodes in found.level.quadratures.items() if number is not None}
    return OnBoundary(
        found.level, {k: _outward(found, nodes, frame)[unknown] for k, nodes in boundaries.items()}
    )


def _outward(found: Approximation, nodes: Quadrature, frame: int) -> np.ndarray:
    """(K, C, M): the derivatives with which each row has its flux."""
    level, form, space = found.level, found.discrete.form, found.level.space
    rates = None if found.rates is None else found.rates[frame, None]
    fields = found.discrete.fields(found.states[frame, None], rates, found.times[frame, None])[nodes.boundary]
    axes, conormals = range(nodes.points.shape[2]), np.moveaxis(nodes.conormals, 2, 0)
    along = [[fields[symbols.slope(k, axis)] for axis in axes] for k in range(len(form.rows))]

    def fluxes(outward: np.ndarray) -> np.ndarray:
        for k, slopes in enumerate(along):
            fields.update({symbols.slope(k, i): slopes[i] + outward[k] * conormals[i] for i in axes})
        terms = [
            [
                *(fields(a) * outward[j] for j, a in row.diffusion.items()),
                *map(np.multiply, map(fields, row.flux), conormals),
            ]
            for row in form.rows
        ]
        return np.concatenate([sum(own, 0 * nodes.weights[None]) for own in terms])

    inner = [level.gradient(own[: space.inner], level.sites) for own in found.states[frame]]
    slopes = np.reshape(inner, (len(inner), *space.points.shape))[:, nodes.elements]
    outward = np.einsum("cmq,kcqi,cmi->kcm", space.element.extension[nodes.sides], slopes, nodes.conormals)
    wanted = found.fluxes(nodes, frame)
    step = STEP * max(np.abs(outward).mean(), found.magnitude / level.piece.size, np.finfo(float).tiny)
    for _ in range(ITERATIONS):
        now = fluxes(outward)
        columns = [
            (fluxes(outward + step * unit[:, None, None]) - now) / step for unit in np.eye(len(outward))
        ]
        inverse = np.linalg.pinv(np.nan_to_num(np.transpose(columns, (2, 3, 1, 0))))
        outward = outward + np.einsum("cmjk,kcm->jcm", inverse, np.nan_to_num(wanted - now))
    return outward
