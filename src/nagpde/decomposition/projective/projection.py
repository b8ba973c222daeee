"""A complex curve as a branched cover of a line: its fibres, and the roots of its discriminant.

Outside the plane, a generic projection maps the curve birationally onto a plane one. The further coordinates
are rational functions on that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import flint
import numpy as np

from nagpde.algebra.region import Region
from nagpde.algebra.resultants import SPACE, NotGeneric
from nagpde.algebra.ring import Poly, Ring
from nagpde.decomposition.critical.components import Component
from nagpde.decomposition.cylindrical.model import Axes, Model
from nagpde.decomposition.projective import sphere

AXIS_SIZE = 12  # of the integers in a projection
BITS, FIBRE_BITS = 400, 256
EPSILON = np.finfo(float).eps
ROUNDING = (
    1e-12  # that doubles may leave in a fibre. Where sheets touch they leave more, and balls take over.
)


@dataclass(frozen=True, eq=False)
class Projection:
    """The curve in coordinates (a, b, y, ...), seen from where a = b = 0.

    It lies on F(a, b, y) = 0, and its further coordinates are polynomials over dF/dy.
    """

    matrix: np.ndarray  # from those to the user's
    tables: np.ndarray  # of balls: F and those polynomials, by the powers of y and b
    branches: np.ndarray  # on the sphere: the roots of the discriminant

    @classmethod
    def random(cls, parts: Sequence[Component], region: Region, rng: np.random.Generator) -> Projection:
        """Raises NotGeneric if its centre meets the curve, or if a branch point has a = 0."""
        ring, degree = region.ring, sum(part.degree for part in parts)
        matrix = np.round(AXIS_SIZE * np.linalg.qr(rng.normal(size=(ring.n, ring.n)))[0]).astype(int)
        if not flint.fmpz_mat(matrix.tolist()).det():
            raise NotGeneric
        model = Model.of(parts, region, Axes([0] * ring.n, matrix.tolist()))
        polys = [poly.subs({0: 1}) for poly in (model.surface, *model.lifts)]
        discriminant = model.reduced(polys[0].resultant(polys[0].derivative(2), 2))
        if polys[0].degrees()[2] != degree or discriminant.degrees()[1] < degree * (degree - 1):
            raise NotGeneric
        with flint.ctx.workprec(BITS):
            tables = np.array([_table(ring, poly, degree + 1, degree + 1) for poly in polys])
            tables /= tables[0, -1, 0]
        roots = _roots(ring, discriminant)
        branches = sphere.on_sphere(np.stack([np.ones_like(roots), roots], axis=1))
        return cls(matrix / AXIS_SIZE, tables, branches)

    @cached_property
    def coefficients(self) -> np.ndarray:
        return self.tables.astype(complex)

    @property
    def degree(self) -> int:
        return self.coefficients.shape[1] - 1

    @property
    def cost(self) -> float:
        """Grows with the triangles that close branch points need, and as the centre nears the curve."""
        crowding = np.log(sphere.WIDEST / sphere.clearances(self.branches, self.branches)).sum()
        return float(crowding + np.log(np.abs(self.coefficients).max()))

    def fibres(self, pairs: np.ndarray) -> np.ndarray:
        """Over points (..., 2): the other coordinates (..., degree, n - 2) of each sheet."""
        degree = self.degree
        a, b = (pairs[..., k, None] ** np.arange(degree + 1) for k in (0, 1))
        in_y = [
            (a[..., degree - k :: -1] * b[..., : degree - k + 1])
            @ self.coefficients[:, k, : degree - k + 1].T
            for k in range(degree + 1)
        ]
        companions = np.zeros((*pairs.shape[:-1], degree, degree), complex) + np.eye(degree, k=-1)
        companions[..., -1] = -np.stack(in_y[:-1], axis=-1)[..., 0, :]
        y = np.linalg.eigvals(companions)[..., None]
        with np.errstate(all="ignore"):
            slopes = (y - y.mT + np.eye(degree)).prod(axis=-1, keepdims=True)
            found = sum(own[..., None, :] * y**k for k, own in enumerate(in_y)) / slopes
            errors = EPSILON * sum(abs(own[..., None, :] * y**k) for k, own in enumerate(in_y)) / abs(slopes)
            # The error of y passes to the further coordinates, most through the slope.
            gaps = (abs(y - y.mT) + np.eye(degree)).min(axis=-1, keepdims=True)
            errors[..., 1:] += errors[..., :1] / gaps * (1 + abs(found[..., 1:]))
        found[..., :1] = y
        for index in map(tuple, np.argwhere(~(errors < ROUNDING * (1 + abs(found))).all(axis=(-1, -2)))):
            found[index] = self._precise_fibre(*pairs[index].tolist())
        return found

    @cached_property
    def _rows(self) -> list[list[flint.acb_poly]]:
        return [[flint.acb_poly(list(row)) for row in table] for table in self.tables]

    def _precise_fibre(self, a: complex, b: complex) -> np.ndarray:
        with flint.ctx.workprec(FIBRE_BITS):
            ratio = flint.acb(b) / a
            curve, *lifts = (flint.acb_poly([row(ratio).mid() for row in rows]) for rows in self._rows)
            roots, slope = curve.roots(tol=2.0 ** (-FIBRE_BITS // 2), maxprec=BITS * 4), curve.derivative()
            return a * np.array([[y, *(own(y) / slope(y) for own in lifts)] for y in roots]).astype(complex)


def _table(ring: Ring, poly: Poly, rows: int, columns: int) -> np.ndarray:
    """Balls, by the powers of y and b."""
    parts = ring.generator.evalf(BITS // 3 + 10).as_real_imag()
    generator, table = flint.acb(*map(str, parts)), np.full((rows, columns), flint.acb(0), object)
    for (_, j, k, power), c in poly.terms():
        table[int(k), int(j)] += c * generator ** int(power)
    return table


def _roots(ring: Ring, poly: Poly) -> np.ndarray:
    """The distinct roots of a polynomial in b. Over a number field, its norm has more."""
    is_rational, minimal = (
        poly.degrees()[-1] < 1,
        sum(c * SPACE.gens()[3] ** k for k, c in enumerate(ring.minimal)),
    )
    terms = {int(powers[1]): c for powers, c in (poly if is_rational else poly.resultant(minimal, 3)).terms()}
    with flint.ctx.workprec(64 if is_rational else BITS):
        roots = [
            root
            for root, _ in flint.fmpq_poly([terms.get(k, 0) for k in range(max(terms) + 1)]).complex_roots()
        ]
        if not is_rational:
            own = list(_table(ring, poly, 1, int(poly.degrees()[1]) + 1)[0])
            value, size = flint.acb_poly(own), flint.arb_poly(list(map(abs, own)))
            roots = [x for x in roots if not abs(value(x)) > size(abs(x)) * flint.arb(2) ** (-BITS // 2)]
        return np.array(list(map(complex, roots)), complex)
