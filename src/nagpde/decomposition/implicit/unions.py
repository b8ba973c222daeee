"""A shape from its faces, no two of which may cover the same stretch."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import sympy

from nagpde.decomposition.assemble import Assembly
from nagpde.decomposition.critical.homotopy import Engine
from nagpde.decomposition.implicit.assembly import curve_pieces, surface_pieces
from nagpde.decomposition.implicit.bounds import Empty
from nagpde.decomposition.implicit.branches import Branches
from nagpde.decomposition.implicit.faces import SmoothFace, faces_of, is_inner
from nagpde.decomposition.implicit.strata import SingularShape, Strata
from nagpde.errors import Unresolved
from nagpde.text import Equations

SAMPLES = 5000  # points of a face, at most, that are tried for lying on another

Covered = tuple[SmoothFace, Strata | Branches]


@dataclass(frozen=True, eq=False)
class Subdivider:
    """With an engine, algebraic faces may be singular. `most` boxes are spent on each stratum, and the
    `effort` of so many vertices on each face."""

    rng: np.random.Generator
    switches: Mapping[sympy.Expr, bool] | None
    engine: Engine | None
    most: int
    effort: float

    def assembled(self, system: Equations, quiet: bool) -> Assembly:
        """Raises NoBound."""
        found = [own for face in faces_of(system) for own in self._covered(face)]
        parts = [own for _, own in self._apart(found)]
        if parts and parts[0].surface.dimension == 1:
            return curve_pieces(parts, quiet)
        return surface_pieces([own for own in parts if isinstance(own, Strata)], self.rng, quiet, self.effort)

    def _covered(self, face: SmoothFace) -> list[Covered]:
        try:
            return [(face, Strata.of(face, self.switches, self.rng, self.most))]
        except Empty:
            return []
        except Unresolved as error:
            is_curve = len(face.expressions) == len(face.whole.variables) - 1
            if self.engine and is_curve and face.is_algebraic:
                return [(face, Branches.of(face, self.engine))]
            if not isinstance(error, SingularShape):
                raise
            # The sweep is better for an algebraic shape, as it lists where the factors meet.
            if not face.whole.is_algebraic and (simpler := face.simpler()):
                with suppress(*[Unresolved] * (not face.is_algebraic)):
                    return [own for part in simpler for own in self._covered(part)]
            if not (self.engine and all(own.is_polynomial() for own in face.expressions)):
                raise
            return [(face, Strata.of(face, self.switches, self.rng, self.most, (self.engine, error)))]

    def _apart(self, found: Sequence[Covered]) -> list[Covered]:
        """A stretch that two faces share goes to the first, unless it is a wall between two solids."""
        kept = []
        for k, (face, own) in enumerate(found):
            rest, points = face, own.samples if len(found) > 1 else np.zeros((0, own.surface.n))
            points = points[:: len(points) // SAMPLES + 1]
            for j, (other, _) in enumerate(found):
                shared = points[other.holds(own.surface, points)] if j != k else points[:0]
                if len(shared) and (j < k or is_inner(face.whole, own.surface, shared[0])):
                    rest = rest.without(other)
            kept += [(face, own)] if rest is face else self._covered(rest)
        return kept
