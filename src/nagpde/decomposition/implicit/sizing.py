"""Mesh sizes that grow at a bounded rate away from the places that ask for small ones."""

import numpy as np
import scipy  # loads its subpackages on first use

SLOPE = 0.35
THINNING = 4  # sources of one size that are kept along a distance of that size


class SizeField:
    def __init__(self, largest: float = np.inf) -> None:
        self.largest = largest
        self._sources: dict[int, tuple[scipy.spatial.KDTree, np.ndarray]] = {}  # by octave

    def copy(self) -> SizeField:
        field = SizeField(self.largest)
        field._sources = dict(self._sources)
        return field

    def add(self, points: np.ndarray, sizes: np.ndarray) -> None:
        points, sizes = points[sizes < self.largest], sizes[sizes < self.largest]
        octaves = np.frexp(sizes)[1]
        for octave in np.unique(octaves).tolist():
            own, values = points[octaves == octave], sizes[octaves == octave]
            if octave in self._sources:
                tree, known = self._sources[octave]
                own, values = np.vstack([own, tree.data]), np.append(values, known)
            cells = np.floor(np.ldexp(THINNING * own, -octave))
            order = np.lexsort((values, *cells.T))
            kept = order[np.append(True, np.diff(cells[order], axis=0).any(axis=1))]
            self._sources[octave] = scipy.spatial.KDTree(own[kept]), values[kept]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        found = np.full(len(points), self.largest)
        for octave, (tree, sizes) in sorted(self._sources.items(), reverse=True):
            reach = (found.max(initial=0) - 2.0 ** (octave - 1)) / SLOPE
            distances, index = tree.query(points, distance_upper_bound=max(reach, 0))
            found = np.minimum(found, np.append(sizes, 0)[index] + SLOPE * distances)
        return found
