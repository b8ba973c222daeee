"""Finite differences on curves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nagpde.decomposition.curves.piece import CurvePiece
from nagpde.differences.level import StencilLevel
from nagpde.differences.probes import PROBES, probe
from nagpde.differences.sampling import mended_on_curve, sample_curve
from nagpde.mesh.curve import MIN_INTERVALS, CurveMesh, Section, curve_mesh, cut_count
from nagpde.mesh.sizing import curve_meshes, turning
from nagpde.operators.curve import CurveOperator
from nagpde.solution.formula import Formula
from nagpde.solution.method import Field, Pins, Request
from nagpde.solution.problem import Problem

NODES_PER_RADIAN = 8
NOISY_STRETCH = 3e-3  # of the length, beside a singular point, where 0/0 would mislead a probe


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
class CurveLadder:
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

    def probe(self, problem: Problem) -> Callable[[Field], bool]:
        return probe(problem, self.piece.origin, self._scatter)

    def _scatter(self) -> tuple[np.ndarray, np.ndarray]:
        piece = self.piece
        sites = (np.arange(PROBES) + np.random.default_rng(0).random()) * piece.measure / PROBES
        for position, _, _ in piece.passages:
            sites = sites[np.abs((sites - position) / piece.measure % 1 - 0.5) < 0.5 - NOISY_STRETCH]
        return sites, piece.points(sites)


def ladders(pieces: Sequence[CurvePiece], request: Request, pins: Sequence[Pins]) -> list[CurveLadder]:
    return [CurveLadder(piece, request.order or 10, request.uniform, own) for piece, own in zip(pieces, pins)]


def meshes(pieces: Sequence[CurvePiece], count: int, uniform: bool, pins: Sequence[Pins]) -> list[CurveMesh]:
    return curve_meshes(pieces, count, uniform, pins)


def level(mesh: CurveMesh, order: int) -> CurveLevel:
    return CurveLevel(mesh, order)


def restored_mesh(piece: CurvePiece, arrays: dict[str, np.ndarray]) -> CurveMesh:
    sections = tuple(Section(start, length, (int(a), int(b))) for start, length, a, b in arrays["sections"])
    parameters = tuple(np.split(arrays["parameters"], np.cumsum(arrays["counts"][:-1])))
    return CurveMesh(piece, sections, parameters, bool(arrays["periodic"]), {})
