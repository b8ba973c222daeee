"""A singular algebraic curve within inequalities that are not algebraic.

Exact algebra and monodromy give its branches in a ball, which are then trimmed.
"""

from dataclasses import dataclass

import numpy as np
import sympy

from nagpde.algebra.frame import power_of_two
from nagpde.algebra.region import region_of
from nagpde.decomposition.arcs import assemble_arcs
from nagpde.decomposition.critical.homotopy import Engine
from nagpde.decomposition.curves.piece import CurvePiece
from nagpde.decomposition.implicit.chains import Chain
from nagpde.decomposition.implicit.faces import SmoothFace
from nagpde.decomposition.implicit.levelset import LevelSet
from nagpde.decomposition.implicit.strata import box_of
from nagpde.decomposition.implicit.trimming import GENERIC, Trimming
from nagpde.decomposition.parts import parts_of
from nagpde.decomposition.shape import SingularPoint
from nagpde.errors import InputError
from nagpde.text import Equations


@dataclass(frozen=True, eq=False)
class Branches:
    surface: LevelSet  # the curve
    chains: list[Chain]
    singular_points: list[SingularPoint]
    isolated: list[np.ndarray]  # points that alone are in the region

    @classmethod
    def of(cls, face: SmoothFace, engine: Engine) -> Branches:
        variables, (low, high) = face.whole.variables, box_of(face)
        scale = power_of_two(float(np.linalg.norm(high - low)) or 1.0)
        origin = np.round(4 * (low + high) / scale) * scale / 8
        squares = ((sympy.Symbol(x) - sympy.Rational(c)) ** 2 for x, c in zip(variables, origin.tolist()))
        ball = sympy.Rational(2 * scale) ** 2 - sympy.Add(*squares)
        whole = Equations(variables, face.expressions, inequalities=(ball,))
        _, polys, region = region_of(whole)
        dimension, parts, _ = parts_of(whole, polys, region, engine.rng)
        if dimension != 1:
            raise InputError(
                f"the equations depend on each other: their solutions have dimension {dimension}"
            )
        found, walls = assemble_arcs(parts, region, engine), face.walls()
        pieces = (piece for piece in found.pieces if isinstance(piece, CurvePiece))
        trimmings = [Trimming(Chain.of(piece), walls, variables) for piece in pieces]
        curve = LevelSet(face.expressions, variables, origin, scale)
        isolated = [own.point for own in found.singular_points if not own.sheets]
        isolated = [x for x in isolated if face.allows(curve, (x - origin)[None])[0]]
        isolated += [own.chain.origin + x for own in trimmings for x in own.touches()]
        return cls(
            curve, [chain for own in trimmings for chain in own.chains()], found.singular_points, isolated
        )

    @property
    def samples(self) -> np.ndarray:
        """Smooth points of it."""
        found = [
            panel.points(GENERIC[1:3]) + (chain.origin - self.surface.origin)
            for chain in self.chains
            for panel in chain.panels
        ]
        points, good = self.surface.project(np.vstack([np.zeros((0, self.surface.n)), *found]))
        return points[good]
