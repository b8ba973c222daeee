"""A real projective surface as a fundamental domain in homogeneous coordinates, with its walls identified."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from nagpde.decomposition.assemble import Assembly
from nagpde.decomposition.cylindrical.piece import SweptPiece
from nagpde.decomposition.projective.piece import tiled
from nagpde.decomposition.shape import SingularCurve
from nagpde.geometry.atlas import NO_BOUNDARY, Atlas, Geometry
from nagpde.geometry.grading import Grading
from nagpde.geometry.triangulations import components
from nagpde.geometry.veronese import Veronese

SAME_POINT = 1e-9


@dataclass(frozen=True, eq=False)
class ImageGeometry:
    """The patches are numbered through `parts`, which give offsets in homogeneous coordinates."""

    embedding: Veronese
    parts: Sequence[Geometry]
    origins: np.ndarray
    counts: Sequence[int]

    @property
    def grading(self) -> Grading | None:
        return self.parts[0].grading

    @property
    def closest(self) -> float:
        return max(part.closest for part in self.parts)

    def _shares(self, patches: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each part's number, the rows that it serves, and its own numbers for their patches."""
        starts = np.cumsum([0, *self.counts])
        owners = np.searchsorted(starts, patches, side="right") - 1
        for k in np.unique(owners).tolist():
            yield k, (rows := np.flatnonzero(owners == k)), patches[rows] - starts[k]

    def evaluate(
        self, patches: np.ndarray, sigma: np.ndarray, tau: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        bases, isolines, nodes = (np.empty((*a.shape, self.origins.shape[1])) for a in (patches, sigma, tau))
        for k, rows, own in self._shares(patches):
            bases[rows], isolines[rows], nodes[rows] = self.parts[k].evaluate(own, sigma[rows], tau[rows])
            bases[rows] += self.origins[k]
        change, firsts = self.embedding.change, bases[:, None] + isolines
        return self.embedding(bases), change(bases[:, None], isolines), change(firsts[:, :, None], nodes)

    def creases(
        self, patches: np.ndarray, sigma: np.ndarray, tau: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        found = [
            (rows, self.parts[k].creases(own, sigma[rows], tau[rows]))
            for k, rows, own in self._shares(patches)
        ]
        both = np.full((2, len(patches), max(places.shape[1] for _, (places, _) in found)), np.nan)
        for rows, own in found:
            both[:, rows, : own[0].shape[1]] = own
        return both[0], both[1]


@dataclass(frozen=True, eq=False)
class Domain:
    """`joins` are as in an atlas, with the sides numbered through the assembly's pieces.

    The boundaries after the user's `inequalities` are the walls.
    """

    assembly: Assembly
    inequalities: int
    joins: np.ndarray
    stretches: np.ndarray

    @property
    def parts(self) -> list[SweptPiece]:
        return cast(list[SweptPiece], self.assembly.pieces)

    @cached_property
    def glued(self) -> list[tuple[list[SweptPiece], Atlas]]:
        """For each piece its parts, and its atlas with no geometry."""
        sizes = np.array([4 * part.atlas.count for part in self.parts], int)
        owners, found = np.repeat(np.arange(len(sizes)), sizes), []
        labels = components(owners[self.joins[:, 0]], owners[self.joins[:, 1]], len(sizes))
        for label in np.unique(labels):
            parts = [part for part, own in zip(self.parts, labels) if own == label]
            numbers, across = (
                np.cumsum(labels[owners] == label) - 1,
                labels[owners[self.joins[:, 0]]] == label,
            )
            joins = [part.atlas.joins + first for part, first in _numbered(parts)]
            boundaries = np.concatenate([part.atlas.boundaries for part in parts])
            atlas = Atlas(
                cast(Geometry, None),
                np.concatenate([*joins, numbers[self.joins[across]]]),
                np.concatenate([*(part.atlas.stretches for part in parts), self.stretches[across]]),
                np.where(boundaries > self.inequalities, NO_BOUNDARY, boundaries),
            )
            found.append((parts, atlas))
        return found

    @property
    def topology(self) -> list[tuple[int, list[int]]]:
        return sorted((a.euler_characteristic, np.unique(a.boundaries).tolist()) for _, a in self.glued)

    def image(self, embedding: Veronese) -> Assembly:
        points = [replace(own, point=embedding(own.point)) for own in self.assembly.singular_points]
        curves = [replace(own, points=embedding(own.points)) for own in self.assembly.singular_curves]
        return Assembly(
            [_piece(embedding, *own) for own in self.glued],
            singular_points=points,
            singular_curves=_chained(curves, [own.point for own in points]),
        )


def _numbered(parts: Sequence[SweptPiece]) -> Iterator[tuple[SweptPiece, int]]:
    """With the number of each one's first side, which is that of its first corner too."""
    return zip(parts, np.cumsum([0, *(4 * part.atlas.count for part in parts)]).tolist())


def _piece(embedding: Veronese, parts: Sequence[SweptPiece], atlas: Atlas) -> SweptPiece:
    geometry = ImageGeometry(
        embedding,
        [part.atlas.geometry for part in parts],
        np.array([part.origin for part in parts]),
        [part.atlas.count for part in parts],
    )
    numbered = list(_numbered(parts))
    return tiled(
        replace(atlas, geometry=geometry),
        np.concatenate([part.marks + np.array([0, first]) for part, first in numbered]),
        np.concatenate(
            [np.where(part.crossings < 0, -1, part.crossings + first) for part, first in numbered]
        ),
        np.concatenate([part.interfaces + first for part, first in numbered]),
    )


def _chained(arcs: Sequence[SingularCurve], special: Sequence[np.ndarray]) -> list[SingularCurve]:
    """Arcs that a wall has cut apart, joined again."""
    curves, left = [], list(arcs)
    while left:
        arc = left.pop(0)
        points = arc.points
        for _ in range(2):
            while not any(np.abs(points[-1] - x).max() < SAME_POINT for x in special):
                ways = ((own, own.points[::way]) for own in left for way in (1, -1))
                following = next((w for w in ways if np.abs(w[1][0] - points[-1]).max() < SAME_POINT), None)
                if following is None:
                    break
                left.remove(following[0])
                points = np.vstack([points, following[1][1:]])
            points = points[::-1]
        curves.append(replace(arc, points=points))
    return curves
