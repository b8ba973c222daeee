"""Keep some of the pieces of a shape."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from nagpde.decomposition.assemble import Assembly
from nagpde.decomposition.piece import Piece
from nagpde.decomposition.shape import Shape, SingularCurve
from nagpde.errors import ComputationError, InputError, place

SAMPLES = 2000  # triangles of a piece, among whose corners the search for a distant point starts
DESCENTS = 40
TIE = 1e-9  # of a piece's size: distances that differ by less are equal
ON_PIECE = 1e-6  # of its size: a point that was computed on one decomposition lies on another
SAME_MEASURE = 1e-4
WITNESSES = 5  # points of a piece, of which some may lie where another crosses it

Choice = Callable[[Sequence[Piece]], list[int]]  # the numbers of the pieces to keep, in order


def nearest_to(points: np.ndarray) -> Choice:
    def choose(pieces: Sequence[Piece]) -> list[int]:
        kept = set()
        for point in points if len(pieces) > 1 else ():
            distances = np.array([_distance(piece, point - piece.origin) for piece in pieces])
            first, second = np.argsort(distances)[:2]
            if distances[second] - distances[first] <= TIE * pieces[first].size:
                raise InputError(f"two pieces are equally near to {place(point)}: give a point of just one")
            kept.add(int(first))
        return sorted(kept) or [0]

    return choose


def _distance(piece: Piece, target: np.ndarray) -> float:
    """`locate` is exact near a piece, and may have no answer far from it."""
    mesh = piece.display(SAMPLES)
    gaps = np.linalg.norm(mesh.points - target, axis=1)
    best, gap, step = mesh.points[gaps.argmin()], float(gaps.min()), math.sqrt(piece.measure / SAMPLES)
    for _ in range(DESCENTS):
        if mesh.project is None or gap <= step:
            break
        (moved,), (settled,) = mesh.project((best + (target - best) * step / gap)[None], None)
        closer = float(np.linalg.norm(moved - target))
        best, gap, step = (moved, closer, step) if settled and closer < gap else (best, gap, step / 2)
    return float(piece.locate(target[None]).gaps.min(initial=gap))


def same_as(earlier: Sequence[Piece]) -> Choice:
    """For another decomposition of a surface's equations."""

    def choose(pieces: Sequence[Piece]) -> list[int]:
        kept: list[int] = []
        for known in earlier:
            cloud = known.display(1).points
            points = known.origin + cloud[np.linspace(0, len(cloud) - 1, WITNESSES + 2).astype(int)[1:-1]]
            alike = [
                k
                for k, piece in enumerate(pieces)
                if k not in kept
                and piece.euler_characteristic == known.euler_characteristic
                and math.isclose(piece.measure, known.measure, rel_tol=SAME_MEASURE)
                and _holds(piece, points)
            ]
            if len(alike) != 1:
                raise ComputationError(f"two decompositions disagree on the piece at {place(points[0])}")
            kept += alike
        return kept

    return choose


def _holds(piece: Piece, points: np.ndarray) -> bool:
    hits = piece.locate(points - piece.origin)
    return len(set(hits.rows[hits.gaps < ON_PIECE * piece.size])) == len(points)


def chosen(assembly: Assembly, choice: Choice) -> Assembly:
    """The singular points keep their numbers, which `without_lost_points` closes up."""
    kept = choice(assembly.pieces)
    pieces = [assembly.pieces[k] for k in kept]
    loops = [assembly.loops[k] for k in kept] if assembly.loops else []
    curves = assembly.singular_curves
    if len(kept) < len(assembly.pieces):
        curves = [replace(curve, sheets=count) for curve in curves if (count := _sheets(curve, pieces))]
    return replace(assembly, pieces=pieces, loops=loops, singular_curves=curves)


def _sheets(curve: SingularCurve, pieces: Sequence[Piece]) -> int:
    inner = curve.points[len(curve.points) // 3]
    found = [(piece.locate((inner - piece.origin)[None]), piece.size) for piece in pieces]
    return sum(int((hits.crossing & (hits.gaps < ON_PIECE * size)).sum()) for hits, size in found)


def without_lost_points(shape: Shape) -> Shape:
    """With only the singular points that lie on its pieces."""
    counts = [
        sum(len(piece.sites_at(j)) for piece in shape.pieces) for j in range(len(shape.singular_points))
    ]
    numbers = {j: k for k, j in enumerate(j for j, count in enumerate(counts) if count)}
    points = tuple(replace(shape.singular_points[j], sheets=counts[j]) for j in numbers)
    return replace(shape, pieces=tuple(p.renumbered(numbers) for p in shape.pieces), singular_points=points)
