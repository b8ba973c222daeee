"""What the later stages ask of a piece, whatever its kind."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

# Places on one piece, in a form of its own choice. They have a length, and take an array of indices.
Sites = Any

TILED = ("swept", "trimmed", "projective")  # the kinds of piece that come with an atlas and its tiles


@dataclass(frozen=True, eq=False)
class Hits:
    """Sites near some targets. A target may have none, or several.

    Each target has its closest site. Near a curve where sheets meet, it also has the closest point of
    that curve once on each sheet, and those are marked as `crossing`.
    """

    rows: np.ndarray  # the number of each site's target
    sites: Sites
    gaps: np.ndarray  # from the target
    crossing: np.ndarray

    @classmethod
    def closest(cls, sites: Sites, gaps: np.ndarray) -> Hits:
        return cls(np.arange(len(gaps)), sites, gaps, np.zeros(len(gaps), bool))


@dataclass(frozen=True, eq=False)
class Display:
    """A mesh that is only fit to be drawn."""

    points: np.ndarray
    cells: np.ndarray  # segments in order along a curve, or triangles
    # As `Variety.project`. Without it, edges are drawn as arcs through their three known points.
    project: Callable[[np.ndarray, np.ndarray | None], tuple[np.ndarray, np.ndarray]] | None = None
    edges: np.ndarray | None = (
        None  # (E, k, n) along the edges of its cells, which are then drawn as they are
    )


class Piece(Protocol):
    """A connected part of a shape with its branches and sheets pulled apart. Points are offsets."""

    kind: ClassVar[str]  # its name in files, and in the tables of methods

    @property
    def origin(self) -> np.ndarray: ...

    @property
    def measure(self) -> float: ...

    @property
    def euler_characteristic(self) -> int: ...

    @property
    def boundaries(self) -> frozenset[int]:
        """The numbers of those that it has; 0 is an edge or an end that no inequality names."""

    @property
    def switches(self) -> Mapping[str, bool]:
        """Those along which `following.py` cut its patches anew, if it did."""

    @property
    def size(self) -> float:
        """About its diameter: the unit of tolerances."""

    def locate(self, targets: np.ndarray) -> Hits: ...

    def sites_at(self, singular: int) -> Sites:
        """One for each branch or sheet of this piece at the singular point of that number."""

    def renumbered(self, numbers: Mapping[int, int]) -> Piece:
        """With new numbers for its singular points."""

    def display(self, cells: int) -> Display:
        """With at least about so many triangles. A curve takes the segments that its bends need."""


def share_sites(first: Piece, second: Piece) -> bool:
    """For one piece of two shapes with the same report: whether a site is the same place on both."""
    return first is second or not (first.switches or second.switches)


def renumbered_marks(marks: np.ndarray, numbers: Mapping[int, int]) -> np.ndarray:
    """Rows (singular point, place), without those whose point has no new number."""
    return np.array([(numbers[j], at) for j, at in marks.tolist() if j in numbers], int).reshape(-1, 2)


class Partition(Protocol):
    """Cells of a piece, within each of which every switch keeps its sign."""

    @property
    def samples(self) -> np.ndarray:
        """(cells, m, n): some points of each."""

    @property
    def breaks(self) -> Sequence[float]:
        """Where a mesh of a curve needs vertices to end on the cells. One of a surface does so anyway."""

    def cells_of(self, sites: Sites) -> np.ndarray: ...
