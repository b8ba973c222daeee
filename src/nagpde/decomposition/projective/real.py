"""Whether a real projective surface is meshed on a hemisphere, or swept."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from nagpde.algebra.budget import budget, charged
from nagpde.algebra.region import Region
from nagpde.decomposition.critical.components import Component
from nagpde.decomposition.critical.homotopy import Engine
from nagpde.decomposition.projective.antipodal import hemisphere
from nagpde.decomposition.projective.quotient import Domain
from nagpde.decomposition.projective.reading import on_sphere
from nagpde.decomposition.routes import FEW_BOXES, FIRST_TRY, HOPELESS_OUTLINE, QUICK_OUTLINE
from nagpde.errors import ComputationError, InputError
from nagpde.limits import MAX_BOXES
from nagpde.text import Equations


def domain_of(
    system: Equations,
    parts: Sequence[Component],
    region: Region,
    rng: np.random.Generator,
    engine: Engine | None = None,
    switches: Mapping[sympy.Expr, bool] | None = None,
) -> Domain:
    """Triangles for a smooth surface, and with an engine for singular points where a sweep would be slow.

    `parts` and `region` are those on the unit sphere.
    """
    degree = sum(part.degree for part in parts) // 2
    outline = degree * (degree - 1)
    is_quick = outline + degree * sum(map(region.ring.degree, region.cuts)) <= QUICK_OUTLINE
    if not region.selects and len(system.expressions) == len(system.variables) - 3:
        is_last = outline >= HOPELESS_OUTLINE
        try:
            with budget(own=True), charged(1 if is_last else FIRST_TRY):
                is_smooth = len(parts) == 1 and parts[0].singular_dimension(rng) < 0
                if is_smooth or is_last or (engine and not is_quick):
                    most = FEW_BOXES if is_quick else MAX_BOXES
                    return hemisphere(on_sphere(system), rng, None if is_smooth else engine, switches, most)
        except (ComputationError, InputError) as error:
            if is_last:
                raise type(error)(f"{error}. Its outline, of degree {outline}, is beyond a sweep") from None
    from nagpde.decomposition.projective.cube import swept_domain  # it loads Numba

    return swept_domain(system, parts, rng, engine, switches)
