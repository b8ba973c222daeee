"""The disjoint union of several pieces as one mesh, on which integrals of the unknowns can couple them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from nagpde.decomposition.piece import Hits, Piece, Sites
from nagpde.weak_galerkin.mesh import Mesh
from nagpde.weak_galerkin.space import Space


def _starts(counts: Sequence[int]) -> np.ndarray:
    return np.append(0, np.cumsum(counts))


@dataclass(frozen=True, eq=False)
class UnionSites:
    """Site i is `parts[owners[i]][numbers[i]]`."""

    parts: Sequence[Sites]
    owners: np.ndarray
    numbers: np.ndarray

    @classmethod
    def of(cls, parts: Sequence[Sites]) -> UnionSites:
        counts = list(map(len, parts))
        return cls(parts, np.repeat(range(len(parts)), counts), np.concatenate(list(map(np.arange, counts))))

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, rows: np.ndarray) -> UnionSites:
        return UnionSites(self.parts, self.owners[rows], self.numbers[rows])

    def groups(self) -> Iterator[tuple[int, np.ndarray, Sites]]:
        """The number of each piece that has any, which they are, and the piece's own sites for them."""
        for k in np.unique(self.owners).tolist():
            rows = np.flatnonzero(self.owners == k)
            yield k, rows, self.parts[k][self.numbers[rows]]


class Union:
    """As much of a `Piece` as the solvers ask for. It has the origin and the size of the largest."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        largest = max(pieces, key=lambda own: own.size)
        self.pieces, self.origin, self.size = pieces, largest.origin, largest.size
        self.shifts = [own.origin - self.origin for own in pieces]
        self.kind = "swept" if any(own.kind == "swept" for own in pieces) else largest.kind
        self.switches = largest.switches

    @property
    def vertices(self) -> np.ndarray:
        """Of triangulated surfaces."""
        return np.vstack([own.vertices + shift for own, shift in zip(self.pieces, self.shifts)])  # type: ignore[attr-defined]

    def locate(self, targets: np.ndarray) -> Hits:
        hits = [own.locate(targets - shift) for own, shift in zip(self.pieces, self.shifts)]
        rows, gaps, crossing = map(np.concatenate, zip(*((h.rows, h.gaps, h.crossing) for h in hits)))
        return Hits(rows, UnionSites.of([own.sites for own in hits]), gaps, crossing)


@dataclass(frozen=True, eq=False)
class UnionSpace(Space):
    """The elements of one part after another, and likewise the traces."""

    parts: Sequence[Space] = ()

    @classmethod
    def of(cls, parts: Sequence[Space], shifts: Sequence[np.ndarray]) -> UnionSpace:
        sides, traces = _starts([len(p.boundaries) for p in parts]), _starts([len(p.mortars) for p in parts])
        loose = [(own.defects, first) for own, first in zip(parts, traces) if own.defects]
        defects, width = None, parts[0].element.side
        if loose:
            defects = (
                _stacked([(own[0], first) for own, first in loose], traces[-1] * width),
                np.concatenate([own[1] + first for own, first in loose]),
            )
        tapers = [np.ones((len(own.areas), 4)) if own.tapers is None else own.tapers for own in parts]
        return cls(
            parts[0].element,
            np.concatenate([own.bases + shift for own, shift in zip(parts, shifts)]),
            np.concatenate([own.offsets for own in parts]),
            np.concatenate([own.tangents for own in parts]),
            np.concatenate([own.areas for own in parts]),
            _stacked([(own.projection, first) for own, first in zip(parts, traces)], traces[-1] * width),
            np.concatenate([own.mortars + first for own, first in zip(parts, sides)]),
            np.concatenate([own.neighbours + first for own, first in zip(parts, sides)]),
            np.concatenate([own.boundaries for own in parts]),
            np.concatenate([own.side_points + shift for own, shift in zip(parts, shifts)]),
            defects,
            np.concatenate([own.boundary_weights for own in parts]).reshape(-1, width),
            None if all(own.tapers is None for own in parts) else np.concatenate(tapers),
            parts=parts,
        )

    @cached_property
    def components(self) -> np.ndarray:
        numbers, counts = np.arange(len(self.parts)), [(p.inner, p.size - p.inner) for p in self.parts]
        return np.repeat(np.tile(numbers, 2), np.ravel(counts, order="F")) == numbers[:, None]

    @cached_property
    def _weakest(self) -> tuple[np.ndarray, np.ndarray]:
        weak, ways = map(np.concatenate, zip(*(own._weakest for own in self.parts)))
        return weak, ways


def _stacked(parts: Sequence[tuple[sparse.bsr_array, int]], columns: int) -> sparse.bsr_array:
    """One below another, each from that column of blocks on."""
    arrays = (
        np.concatenate([own.data for own, _ in parts]),
        np.concatenate([own.indices + first for own, first in parts]),
        _starts(np.concatenate([np.diff(own.indptr) for own, _ in parts]).tolist()),
    )
    return sparse.bsr_array(arrays, shape=(sum(own.shape[0] for own, _ in parts), columns))


class UnionMesh:
    """A `Mesh` to solve on. Results keep its `parts`, which have one order, so it is never stored."""

    def __init__(self, piece: Union, parts: Sequence[Mesh]) -> None:
        self.piece, self.order = piece, max(own.order for own in parts)
        self.parts = [own.at_order(self.order) for own in parts]

    @cached_property
    def _firsts(self) -> np.ndarray:
        """The first element of each part, and the number of them all."""
        return _starts([len(own.extents) for own in self.parts])

    @cached_property
    def space(self) -> Space:
        return UnionSpace.of([own.space for own in self.parts], self.piece.shifts)

    @cached_property
    def sites(self) -> UnionSites:
        return UnionSites.of([own.sites for own in self.parts])

    @cached_property
    def pins(self) -> Mapping[int, float]:
        places = map(np.flatnonzero, self.space.components)
        return {int(own[k]): value for own, part in zip(places, self.parts) for k, value in part.pins.items()}

    @cached_property
    def position_errors(self) -> np.ndarray:
        return np.concatenate([own.position_errors for own in self.parts])

    @cached_property
    def length_errors(self) -> np.ndarray:
        return np.concatenate([own.length_errors for own in self.parts])

    @cached_property
    def extents(self) -> np.ndarray:
        return np.concatenate([own.extents for own in self.parts])

    def find(self, sites: UnionSites) -> tuple[np.ndarray, np.ndarray]:
        elements, places = np.zeros(len(sites), int), np.zeros((len(sites), self.extents.shape[1]))
        for k, rows, own in sites.groups():
            elements[rows], places[rows] = self.parts[k].find(own)
        return elements + self._firsts[sites.owners], places

    def located(self, elements: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, UnionSites]:
        owners, each = (
            np.searchsorted(self._firsts, elements, "right") - 1,
            places.shape[2] ** places.shape[1],
        )
        points, sites = np.zeros((len(elements), each, len(self.piece.origin))), [()] * len(self.parts)
        numbers = np.zeros((len(elements), each), int)
        for k in np.unique(owners).tolist():
            rows = owners == k
            own, sites[k] = self.parts[k].located(elements[rows] - self._firsts[k], places[rows])
            points[rows] = own + self.piece.shifts[k]
            numbers[rows] = np.arange(len(own) * each).reshape(-1, each)
        return points, UnionSites(sites, np.repeat(owners, each), numbers.ravel())

    def refined(self, excess: np.ndarray, tolerance: float = 0, most: int = 10**9) -> UnionMesh:
        """A smaller piece gets a tolerance that is smaller in proportion."""
        spare = (most - len(excess)) // len(self.parts)
        parts = [
            part.refined(own, tolerance * part.piece.size / self.piece.size, len(own) + spare)
            for part, own in zip(self.parts, np.split(excess, self._firsts[1:-1]))
        ]
        same = all(new is old for new, old in zip(parts, self.parts))
        return self if same else UnionMesh(self.piece, parts)

    def at_order(self, order: int, exactly: bool = True) -> UnionMesh:
        if order == self.order:
            return self
        return UnionMesh(self.piece, [own.at_order(order, exactly) for own in self.parts])
