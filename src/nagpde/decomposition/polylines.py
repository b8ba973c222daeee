"""Polylines along the real curve of a system, such as the singular curve of a surface."""

from collections.abc import Sequence

import numpy as np

from nagpde.algebra.elimination import dimension_of
from nagpde.algebra.radicals import Tower
from nagpde.algebra.region import Region
from nagpde.algebra.ring import Poly, Ring, rational
from nagpde.decomposition.arcs import assemble_arcs
from nagpde.decomposition.critical.components import components
from nagpde.decomposition.critical.homotopy import Engine


def polylines(
    ring: Ring, polys: Sequence[Poly], centre: Sequence[float], radius: float, engine: Engine
) -> list[np.ndarray]:
    """Inside a ball, in the user's coordinates. The system has dimension 1 or less, and may be unreduced.

    Exact algebra is quicker if the centre and the radius are short binary fractions.
    """
    polys = [p for p in polys if ring.reduce(p) != 0]
    if dimension_of(ring, polys) < 1:
        return []
    ball = rational(radius) ** 2 - sum((x - rational(c)) ** 2 for x, c in zip(ring.x, centre))
    region = Region(Tower(ring, ring, ()), (), [ball], [ball])
    pieces = assemble_arcs(components(ring, polys, 1, engine.rng)[0], region, engine).pieces
    return [piece.origin + piece.display(0).points for piece in pieces]
