"""Finite differences on curves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nagpde.decomposition.curves.piece import CurvePiece
from nagpde.finite_differences.level import StencilLevel
from nagpde.finite_differences.meshes.curve import MIN_INTERVALS, CurveMesh, PuiseuxArc, curve_mesh, cut_count
from nagpde.finite_differences.meshes.sizing import shared, turning
from nagpde.finite_differences.problem import Problem
from nagpde.finite_differences.sampling import mended_on_curve, sample_curve
from nagpde.finite_differences.stencils.curve import CurveOperator
from nagpde.forms.method import Pins, Request
from nagpde.formulas.formula import Formula

NODES_PER_RADIAN = 8
KINK_SHARE = 0.2  # of a kink: the noise that remains in the curvature of the panels beside it
POINT_ROUNDING = 2.2e-16  # of a node, which is a sum of terms, relative to its offset


class CurveLevel(StencilLevel):
    operator: CurveOperator

    def __init__(self, mesh: CurveMesh, order: int) -> None:
        super().__init__(CurveOperator(mesh, order), order)

    @property
    def weights(self) -> np.ndarray:
        return self.operator.weights

    def sample(self, formula: Formula) -> np.ndarray:
        return sample_curve(formula, self.mesh)

    def mended(self, values: np.ndarray, name: str) -> np.ndarray:
        return mended_on_curve(values, self.mesh, name)

    @cached_property
    def _kinks(self) -> tuple[np.ndarray, np.ndarray]:
        """Rounding leaves kinks between the panels of a tight bend: their nodes, and their curvature."""
        panels = self.piece.panels
        ends = np.array([p.tangents(np.array([1.0, 0.0] if p.backward else [0.0, 1.0])) for p in panels])
        kinks = ends[:, 0] - np.roll(ends[:, 1], 1, axis=0)
        smooth = np.array([p.backward or p.singular < 0 for p in panels])
        nodes = self.mesh.closest_nodes(self.piece.breaks[:-1][smooth])
        return nodes, kinks[smooth] / self.operator.lumped[nodes, None]

    def geometry(self) -> tuple[np.ndarray, np.ndarray]:
        tangents, curvatures = self.mesh.geometry()
        np.add.at(curvatures, *self._kinks)
        return tangents, curvatures

    def shake(self, problem: Problem, f: np.ndarray) -> np.ndarray:
        steps = np.abs(np.roll(f, -1) - f)
        slopes = (steps + np.roll(steps, 1)) / (2 * self.operator.lumped)
        shake = POINT_ROUNDING * np.linalg.norm(self.points, axis=1) * slopes
        if problem.f is None and problem.exact:  # f was derived, with the panels' curvature
            nodes, bends = self._kinks
            for axis, bend in enumerate(bends.T):
                slope = problem.exact.derivative(axis)(self.piece.origin, self.points[nodes], quick=True)
                np.add.at(shake, nodes, KINK_SHARE * np.abs(np.nan_to_num(slope, posinf=0, neginf=0) * bend))
        return shake

    def stored(self) -> dict[str, np.ndarray]:
        mesh = self.mesh
        return {
            "order": np.array(self.order),
            "sections": np.array([[s.start, s.length, *s.degrees] for s in mesh.sections]),
            "counts": np.array([len(xi) for xi in mesh.parameters]),
            "parameters": np.concatenate(mesh.parameters),
            "periodic": np.array(mesh.periodic),
        }


@dataclass(frozen=True)
class CurveHierarchy:
    """A size counts nodes."""

    piece: CurvePiece
    order: int
    uniform: bool
    pins: Pins

    most_points = 300_000

    def first(self) -> int:
        cuts = cut_count(self.piece) + len(self.pins)
        return int(NODES_PER_RADIAN * turning(self.piece)) + 2 * MIN_INTERVALS * cuts

    def after(self, size: int, excess: float) -> int:
        return math.ceil(size * min(max((2 * excess) ** (1 / self.order), 2), 8) - 1e-9)

    def points(self, size: int) -> int:
        return size

    def level(self, size: int) -> CurveLevel:
        return CurveLevel(curve_mesh(self.piece, size, self.uniform, self.pins), self.order)


def hierarchies(pieces: Sequence[CurvePiece], request: Request, pins: Sequence[Pins]) -> list[CurveHierarchy]:
    return [
        CurveHierarchy(piece, request.order or 10, request.uniform, own) for piece, own in zip(pieces, pins)
    ]


def meshes(pieces: Sequence[CurvePiece], count: int, uniform: bool, pins: Sequence[Pins]) -> list[CurveMesh]:
    least = np.array([MIN_INTERVALS * max(cut_count(p) + len(own), 1) for p, own in zip(pieces, pins)])
    least *= len(pieces) > 1 and least.sum() <= count
    counts = least + shared(count - least.sum(), [p.measure if uniform else turning(p) for p in pieces])
    return [curve_mesh(piece, int(n), uniform, own) for piece, n, own in zip(pieces, counts, pins)]


level = CurveLevel


def restored_mesh(piece: CurvePiece, arrays: dict[str, np.ndarray]) -> CurveMesh:
    sections = tuple(
        PuiseuxArc(start, length, (int(a), int(b))) for start, length, a, b in arrays["sections"]
    )
    parameters = tuple(np.split(arrays["parameters"], np.cumsum(arrays["counts"][:-1])))
    return CurveMesh(piece, sections, parameters, bool(arrays["periodic"]), {})
