"""Choose the coordinates of a sweep. Its cost grows steeply with the degree of the plane curves."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import flint
import numpy as np

from nagpde.algebra.directions import special_directions
from nagpde.algebra.frame import Frame
from nagpde.algebra.region import Region
from nagpde.algebra.ring import Poly
from nagpde.decomposition.critical.components import Component
from nagpde.decomposition.sweep.model import Axes, Model, NotGeneric

FIRST_SIZE, GROWTH = 8, 2**0.5  # of the integers in the axes
MOST_DIRECTIONS = 24  # that are judged

Direction = tuple[int, ...] | None  # None stands for a generic one


def models(
    parts: Sequence[Component], region: Region, frame: Frame, rng: np.random.Generator
) -> Iterator[Model]:
    """Without end, the most promising first, and no two alike. With no parts, the surface is the plane."""
    seen = []
    for attempt, direction in enumerate(itertools.cycle(_best_directions(parts, region, frame, rng))):
        axes = Axes.random(frame, rng, round(FIRST_SIZE * GROWTH**attempt), direction)
        if axes.matrix not in seen:
            seen.append(axes.matrix)
            try:
                model = Model.of(parts, region, axes)
            except NotGeneric:
                continue
            yield model


def _best_directions(
    parts: Sequence[Component], region: Region, frame: Frame, rng: np.random.Generator
) -> list[Direction]:
    """Those of z that give the lowest degrees. The first looks across the shape where it is thinnest."""
    ring = region.ring
    if ring.n != 3:
        return [None if parts else (0, 0, 1)]
    polys = [part.polys[0] for part in parts]
    pulled = [frame.pull(ring.numeric(poly)) for poly in polys]
    found = {direction for poly in pulled for direction in special_directions(poly, rng)}
    found |= {(1, 0, 0), (0, 1, 0), (0, 0, 1)}
    directions = sorted(found, key=lambda v: (sum(map(abs, v)), v))[:MOST_DIRECTIONS]
    images = ring.modular(polys), ring.modular([f for cut in region.cuts for f, _ in cut.factor()[1]])
    costs = [_cost(*images, direction, rng) for direction in directions]
    if _cost(*images, rng.integers(2**30, size=3).tolist(), rng) < min(costs):
        return [None]
    best = [direction for direction, cost in zip(directions, costs) if cost == min(costs)]
    return [*sorted(best, key=lambda direction: -sum(_steepness(poly, direction) for poly in pulled))]


def _steepness(poly: Poly, direction: Sequence[int]) -> float:
    z = poly.context().gens()[0]
    line = poly.compose(*(v * z for v in direction))
    c = line.leading_coefficient()
    size = math.log(abs(int(c.p))) - math.log(int(c.q))
    return round(size - int(line.total_degree()) * math.log(math.hypot(*direction)), 6)


def _cost(polys: list[Poly], cuts: list[Poly], direction: Sequence[int], rng: np.random.Generator) -> tuple:
    """The degree of the plane curves, as a generic line meets them modulo a prime, and then that in z."""
    context = polys[0].context()
    prime, (_, u, z, _) = context.modulus(), context.gens()
    plane = [int(rng.integers(prime)) + int(rng.integers(prime)) * u + v * z for v in direction]
    polys, cuts = ([p.compose(0 * u, *plane) for p in some] for some in (polys, cuts))
    if any(not p.degrees()[2] or any(m[1] and m[2] == p.degrees()[2] for m in p.monoms()) for p in polys):
        return (math.inf,)
    pairs = [(f, f.derivative(2)) for f in polys]
    pairs += [*itertools.combinations(polys, 2), *itertools.product(polys, cuts)]
    product = math.prod(_resultant(f, g) or 1 for f, g in pairs) * flint.nmod_poly([1], prime)
    degrees = [part.degree() for part, _ in product.factor_squarefree()[1]]
    return sum(degrees) ** 2 + sum(d**2 for d in degrees), sum(p.degrees()[2] for p in polys)


def _resultant(f: Poly, g: Poly) -> Any:
    prime = f.context().modulus()
    rows = []
    for poly in (f, g):
        table = np.zeros([max(int(d), 0) + 1 for d in poly.degrees()[2:0:-1]], int)
        for m, c in poly.terms():
            table[int(m[2]), int(m[1])] = int(c)
        rows.append([flint.nmod_poly(row, prime) for row in table.tolist()])
    x = flint.nmod_poly([0, 1], prime)
    result, nodes = 0 * x, x**0
    for u in range(max(int(f.total_degree() * g.total_degree()), 0) + 1):
        a, b = (flint.nmod_poly([c(u) for c in some], prime) for some in rows)
        result += nodes * ((a.resultant(b) - result(u)) / nodes(u))
        nodes *= x - u
    return result
