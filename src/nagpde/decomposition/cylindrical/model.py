"""A surface as the zeros of one polynomial F(s, t, z), and the plane curves over which its sheets change."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import flint
import numpy as np

from nagpde.algebra.balls import Ball, BallPoly, vanishes
from nagpde.algebra.budget import charged
from nagpde.algebra.frame import Frame, power_of_two
from nagpde.algebra.region import Region, Scaled, generator_ball
from nagpde.algebra.resultants import SPACE, NotGeneric, Pair, is_squarefree, projections
from nagpde.algebra.ring import Poly, Rational, Ring, rational
from nagpde.decomposition.critical.components import Component
from nagpde.decomposition.cylindrical.projection import projected
from nagpde.progress import stage

SKEW = 0.5  # the least determinant of the coordinate directions, as unit vectors
MOST_DRAWS = 100


@dataclass(frozen=True, eq=False)
class Axes:
    """x = origin + matrix @ (s, t, z, ...). Coordinates past the third are functions on the surface."""

    origin: Sequence[Rational]
    matrix: list[list[Rational]]

    @classmethod
    def random(
        cls, frame: Frame, rng: np.random.Generator, size: int, along: Sequence[int] | int | None = None
    ) -> Axes:
        """Nearly orthogonal, with integer entries up to `size`. z may be put `along` a vector or an axis."""
        n = max(len(frame.origin), 3)
        if isinstance(along, int):
            along = [int(k == along) for k in range(n)]
        for attempt in itertools.count():
            start = rng.standard_normal((n, n))
            if along:
                start[:, 0] = along
            turn = np.linalg.qr(start)[0][:, [1, 2, 0, *range(3, n)]]
            matrix = np.round(size * turn).astype(int)
            columns = [np.abs(c[np.abs(v) > 1e-9]) for c, v in zip(matrix.T[: 2 if along else 3], turn.T)]
            distinct = n > 4 or all(c.all() and len(set(c)) >= min(len(c), 3 - bool(along)) for c in columns)
            # A z close to an axis leaves the other directions no room for distinct entries.
            if (distinct or attempt > MOST_DRAWS) and abs(np.linalg.det(matrix / size)) > SKEW:
                break
        rows = [[flint.fmpq(int(m)) for m in row] for row in matrix]
        for row, v in zip(rows, along or ()):
            row[2] = v * rational(power_of_two(size / math.hypot(*along or ())))
        unit = rational(frame.scale) / 2 ** int(math.log2(size))
        return cls(frame.origin, [[unit * m for m in row] for row in rows[: len(frame.origin)]])

    @classmethod
    def over(cls, frame: Frame, rng: np.random.Generator, plane: Sequence[int], size: int) -> Axes:
        """s and t span the plane of two coordinates, and z combines the others."""
        n = len(frame.origin)
        rest = [k for k in range(n) if k not in plane]
        a, b = size, int(rng.choice([-1, 1]) * rng.integers(1, size))
        matrix = np.zeros((n, n), int)
        matrix[np.ix_(plane, [0, 1])] = rng.permutation([[a, b], [-b, a + 1]])
        matrix[rest, range(2, n)] = size
        matrix[rest[0], 3:] = rng.choice([-1, 1], n - 3) * rng.integers(1, size, n - 3)
        unit = rational(frame.scale) / 2 ** int(math.log2(size))
        return cls(frame.origin, [[unit * int(m) for m in row] for row in matrix])

    def point(self, y: Sequence[Any]) -> list[Any]:
        return [o + sum(m * v for m, v in zip(row, y)) for o, row in zip(self.origin, self.matrix)]


@dataclass(eq=False)
class Model:
    """F is the product of `factors`. Further coordinates are `lifts` over dF/dz.

    Over a connected part of the plane that avoids `curves`, the real roots z keep their number, their
    order and their verdict.
    """

    ring: Ring
    axes: Axes
    region: Region
    parts: Sequence[Component]
    factors: list[Poly]
    lifts: list[Poly]
    shadows: list[Pair]  # a factor, and a polynomial that vanishes where a cut meets it
    neighbours: Sequence[Scaled] = ()  # the components that are swept apart from it
    is_apart: bool = False
    _tables: dict[tuple[int, int], Any] = field(default_factory=dict)
    _last: dict[int, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, parts: Sequence[Component], region: Region, axes: Axes) -> Model:
        """With no parts, the surface is the whole plane."""
        ring = region.ring
        if ring.n <= 3:
            s, t, z, a = SPACE.gens()
            images = [*axes.point([s, t, z]), 0 * a, a]
            factors = [part.polys[0].compose(*images, ctx=SPACE) for part in parts] or [z]
            cuts = [cut.compose(*images, ctx=SPACE) for cut in region.cuts]
            return cls(ring, axes, region, parts, factors, [], list(itertools.product(factors, cuts)))
        stage("projecting the surface to three dimensions")
        found = [projected(part, axes.point(ring.x), region.cuts) for part in parts]
        factors = [polys[0] for polys in found]
        shadows = [(polys[0], cut) for polys in found for cut in polys[ring.n - 2 :]]
        model = cls(ring, axes, region, parts, factors, [], shadows)
        others = [math.prod(factors[:k] + factors[k + 1 :]) for k in range(len(parts))]
        for i in range(1, ring.n - 2):
            model.lifts.append(model.reduced(sum(polys[i] * rest for polys, rest in zip(found, others))))
        if len(parts) > 1 and not is_squarefree(ring, model.surface):
            raise NotGeneric
        return model

    def separated(self, adjacent: np.ndarray) -> list[Model]:
        """In three dimensions, one for each component, with the components and cuts `adjacent` to it."""
        cuts = [cut for factor, cut in self.shadows if factor is self.factors[0]]
        found = []
        for k, (part, factor) in enumerate(zip(self.parts, self.factors)):
            near = [j for j in np.flatnonzero(adjacent[k]).tolist() if j != k]
            shadows = [(factor, [*self.factors, *cuts][j]) for j in near]
            others = [Scaled(self.parts[j].polys[0], self.ring) for j in near if j < len(self.parts)]
            found.append(
                Model(self.ring, self.axes, self.region, [part], [factor], [], shadows, others, is_apart=True)
            )
        return found

    def reduced(self, poly: Poly) -> Poly:
        return poly % self._minimal

    @cached_property
    def _minimal(self) -> Poly:
        return sum(c * SPACE.gens()[3] ** k for k, c in enumerate(self.ring.minimal))

    @cached_property
    def surface(self) -> Poly:
        product = self.reduced(math.prod(self.factors))
        top = product.degrees()[2]
        if not top or any(m[2] == top and m[0] + m[1] for m in product.monoms()):
            raise NotGeneric
        return product

    @property
    def pairs(self) -> list[Pair]:
        """The sheets change where the two polynomials of a pair meet."""
        _ = self.surface
        pairs = [(f, f.derivative(2)) for f in self.factors]
        pairs += [*itertools.combinations(self.factors, 2), *self.shadows]
        return [(self.reduced(f), self.reduced(g)) for f, g in pairs]

    @cached_property
    @charged()
    def curves(self) -> list[Poly]:
        """In s and t: squarefree, coprime, and with constant leading coefficients in t."""
        stage("projecting the surface")
        return projections(self.ring, self.pairs)

    def table(self, poly: Poly) -> list[list[BallPoly]]:
        """For each power of z and of t, a polynomial in s. All share the scale of F."""
        key = id(poly), flint.ctx.prec
        if key not in self._tables:
            size, generator = max(map(abs, self.surface.coeffs())), generator_ball(self.ring)
            shape = [max(int(d), 0) + 1 for d in poly.degrees()[2::-1]]
            array = np.full(shape, flint.arb(0), object)
            for (i, j, k, power), c in poly.terms():
                array[int(k), int(j), int(i)] += flint.arb(c / size) * generator ** int(power)
            self._tables[key] = poly, [[flint.arb_poly(list(row)) for row in block] for block in array]
        return self._tables[key][1]

    def in_z(self, poly: Poly, s: Ball, t: Ball) -> BallPoly:
        """The sweep stays long on one line, and asks often about one point."""
        bits, (kept, line, point) = flint.ctx.prec, self._last.get(id(poly), ((None,) * 4, [], None))
        same = kept[0] is poly and kept[1] is s and kept[2] == bits
        if not same:
            line = [flint.arb_poly([c(s) for c in block]) for block in self.table(poly)]
        if not (same and kept[3] is t):
            point = flint.arb_poly([c(t) for c in line])
            self._last[id(poly)] = (poly, s, bits, t), line, point
        return point

    def fibre(self, s: Ball, t: Ball) -> BallPoly:
        return self.in_z(self.surface, s, t)

    def curve_at(self, k: int, s: Ball) -> BallPoly:
        """Monic in t."""
        (rows,) = self.table(self.curves[k])
        return flint.arb_poly([row(s) / rows[-1][0] for row in rows[:-1]] + [1])

    @cached_property
    def gradient(self) -> list[Poly]:
        return [self.surface.derivative(i) for i in range(2)]

    def lifted(self, s: Ball, t: Ball, z: Ball) -> list[Ball]:
        """The point in the user's coordinates. Above three dimensions z must be a simple root."""
        slope = self.fibre(s, t).derivative()(z) if self.lifts else 1
        return self.axes.point([s, t, z, *(self.in_z(lift, s, t)(z) / slope for lift in self.lifts)])

    def cuts_through(self, s: Ball, t: Ball, z: Ball) -> frozenset[int]:
        """Their numbers. The neighbours count down from -1."""
        cuts = [*self.neighbours, *self.region.scaled_cuts]
        if not cuts:
            return frozenset()
        point = self.lifted(s, t, z)
        numbered = enumerate(cuts, -len(self.neighbours))
        return frozenset(k for k, cut in numbered if vanishes(cut(point)))
