"""What the method of elements asks of a kind of piece."""

from collections.abc import Mapping
from importlib import import_module
from types import ModuleType
from typing import Protocol

import numpy as np

from nagpde.decomposition.piece import TILED, Piece, Sites
from nagpde.weak_galerkin.space import Space

# By kind of piece, a module with three functions. They are imported on use.
#   handles(piece) -> bool
#   first_mesh(piece, order, pins, coarsest=False) -> Mesh, which follows the shape roughly unless `coarsest`
#   restored_mesh(piece, arrays) -> Mesh
MODULES = dict.fromkeys(("surface", *TILED), "surfaces") | dict.fromkeys(
    ("curve", "cornered", "arc"), "intervals"
)


def module_for(piece: Piece) -> ModuleType:
    return import_module(f"nagpde.weak_galerkin.{MODULES[piece.kind]}")


class Mesh(Protocol):
    """E elements of one order, each with S sides. It must pickle."""

    @property
    def piece(self) -> Piece: ...

    @property
    def order(self) -> int:
        """The number of nodes along an element."""

    @property
    def space(self) -> Space: ...

    @property
    def sites(self) -> Sites:
        """Of the nodes, as `find` takes them on any mesh of the piece."""

    @property
    def cells(self) -> np.ndarray:
        """Segments or triangles on the nodes."""

    @property
    def pins(self) -> Mapping[int, float]:
        """Unknowns of the space that are prescribed, and their values."""

    @property
    def position_errors(self) -> np.ndarray:
        """(E, S): how far the polynomials are from the shape, at each side."""

    @property
    def length_errors(self) -> np.ndarray:
        """(E, S): the length that quadrature misses towards each side."""

    @property
    def extents(self) -> np.ndarray:
        """(E, d): about the length of each element in each direction."""

    def find(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        """The element of each site, and coordinates (K, d) in its unit interval or square."""

    def located(self, elements: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, Sites]:
        """Points (K, m^d, n) of the shape itself and their sites, on a grid (K, d, m) in each element."""

    def refined(self, excess: np.ndarray, tolerance: float = 0, most: int = 10**9) -> Mesh:
        """Cut where `excess` (E, S) is over 1, and then until no geometric error is over a nonzero
        `tolerance` or there are `most` elements. The mesh itself if nothing can be cut."""

    def at_order(self, order: int, exactly: bool = True) -> Mesh:
        """The same elements. Unless `exactly`, a lower order may take its geometry from this mesh."""

    def stored(self) -> dict[str, np.ndarray]: ...
