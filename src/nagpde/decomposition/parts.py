"""The dimension and the components of a shape, which may be a union of several systems of equations."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from nagpde.algebra.budget import charged
from nagpde.algebra.elimination import dimension_of
from nagpde.algebra.radicals import MAX_NORM_DEGREE, distinct
from nagpde.algebra.region import Region
from nagpde.algebra.ring import Poly, Ring
from nagpde.decomposition.advice import powers_meant
from nagpde.decomposition.critical.components import Component, components, purify
from nagpde.decomposition.critical.homotopy import check_path_count
from nagpde.decomposition.findings import quoted
from nagpde.errors import InputError, TooLarge
from nagpde.limits import MAX_PARTS, MAX_PATHS
from nagpde.text import Equations
from nagpde.text.logic import alternatives, atoms

FIRST_LOOK = 0.05  # of the time for algebra


def parts_of(
    equations: Equations, factors: Sequence[Sequence[Poly]], region: Region, rng: np.random.Generator
) -> tuple[int, list[Component], list[list[Poly]]]:
    """The dimension, its components (none for the plane), and systems for whatever has a lower one."""
    ring, options = region.ring, alternatives(equations.condition)
    stated = [[factors[atom.number - 1] for atom in atoms(option) if atom.is_equation] for option in options]
    stated = [[own for own in system if all(ring.reduce(p) != 0 for p in own)] for system in stated]
    expanded = [_expanded(ring, system) for system in stated]
    sizes = [max(_dimension(ring, system) for system in own) for own in expanded]
    dimension = max(sizes)
    for option, size in zip(options, sizes):
        if 0 <= size < dimension:
            raise InputError(
                f"the parts of the union differ in dimension: {quoted(equations, option)} has dimension "
                f"{size}, and {quoted(equations, options[sizes.index(dimension)])} has {dimension}"
            )
    _check_dimension(dimension, equations.variables, region)
    systems = [system for own, size in zip(expanded, sizes) for system in own if size == dimension and system]
    if len(systems) > 1 and all(len(system) == 1 for system in systems):
        systems = _expanded(ring, [distinct(poly for (poly,) in systems)])
    parts: list[Component] = []
    lower: list[list[Poly]] = []
    for system in systems:
        if len(systems) > 1 and (size := _dimension(ring, system)) < dimension:
            lower += [system] * (size >= 0)
            continue
        own, rest = components(ring, system, dimension, rng)
        parts, lower = _united(parts, own, rng), lower + rest
    for part in parts:
        degrees = sorted(map(ring.degree, part.polys))[-part.codimension :]
        check_path_count(part.degree * (sum(degrees) - len(degrees) + 1) ** dimension)
    return dimension, parts, lower


def _expanded(ring: Ring, system: Sequence[Sequence[Poly]]) -> list[list[Poly]]:
    """Systems with those zeros. Many factors stay apart, as their product would be slow to split again."""
    choices = [
        own if sum(map(ring.degree, own)) > MAX_NORM_DEGREE else [math.prod(own, start=ring.w**0)]
        for own in system
    ]
    if math.prod(map(len, choices)) > MAX_PARTS:
        raise InputError(f"the equations give more than the limit of {MAX_PARTS} smooth parts")
    return list(map(list, itertools.product(*choices)))


def _dimension(ring: Ring, polys: Sequence[Poly]) -> int:
    # Equations whose degrees multiply to so much show their structure quickly, or not at all.
    paths = math.prod(sorted(map(ring.degree, polys))[: max(ring.n - 2, 0)])
    try:
        with charged(FIRST_LOOK if paths > MAX_PATHS else 1):
            return dimension_of(ring, polys) if polys else ring.n
    except TooLarge:
        check_path_count(paths)
        raise


def _check_dimension(dimension: int, variables: Sequence[str], region: Region) -> None:
    if dimension < 0:
        raise InputError("the equations contradict each other: they have no real or complex solution")
    if dimension not in (1, 2):
        raise InputError(
            f"the solutions have dimension {dimension}"
            + (" (finitely many points)" if not dimension else "")
            + f" in the variables {', '.join(variables)}; nagpde needs a curve or a surface, "
            "of dimension 1 or 2"
            + (
                powers_meant(variables)
                or ". `variables` lists the coordinates, and `param` gives a name a value"
            )
        )
    if len(variables) == 1 and not region.is_whole:
        other = "y" if variables[0] != "y" else "x"
        raise InputError(f"an interval needs a curve to lie on: add an equation such as {other} = 0")
    if dimension == len(variables) and region.is_whole:
        raise InputError(
            f"every point ({', '.join(variables)}) satisfies the equations, so the shape is unbounded"
        )


@charged()
def _united(known: list[Component], new: list[Component], rng: np.random.Generator) -> list[Component]:
    """Components that overlap become one."""
    if not known:
        return new
    known = list(known)
    for part in new:
        ring, size = part.ring, part.dimension
        for other in [o for o in known if dimension_of(ring, [*o.polys, *part.polys]) == size]:
            known.remove(other)
            common = purify(ring, [*other.polys, *part.polys], size, rng, alone=False)[0].degree
            if common < other.degree:
                products = [ring.reduce(p * q) for p, q in itertools.product(other.polys, part.polys)]
                part = other if common == part.degree else purify(ring, products, size, rng, alone=False)[0]
        known.append(part)
    return known
