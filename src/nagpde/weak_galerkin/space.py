"""The weak Galerkin space (Wang and Ye 2013), which is that of a hybridized mixed method (Arnold and Brezzi
1985).

An element's own vector lists its nodes and then its sides. A function lists the nodes of all elements, and
then the traces: the values on the mortar sides, of which those on the other sides are projections.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from nagpde.arrays import dots, lengths
from nagpde.geometry.atlas import NO_BOUNDARY
from nagpde.weak_galerkin.reference import Reference

# A sliver may conduct so many times better than its way to the rest. More would drown its
# neighbours in rounding; this much changes u by the inverse.
MAX_CONTRAST = 1e10
TUBE = 100  # elements side by side. A way that conducts better than so many does not run lengthwise.
MAX_TAPER = 1e7  # of a tube within one element: likewise
LEAST_SPEED = 1e-15  # of a curve's parameter at a cusp, relative to the length: likewise
SHEARED = 10  # the product of an element's two lengths, over its area
# On the jumps of a sheared sliver, relative to its way to the rest. Far less would barely hold some
# functions. Far more would close the jumps by force, which magnifies the position error of the shape and
# hides the error.
SHEAR_PENALTY = 3


@dataclass(frozen=True, eq=False)
class Space:
    """E elements with N nodes, and S sides with M nodes each."""

    element: Reference
    bases: np.ndarray  # (E, n)
    offsets: np.ndarray  # (E, N, n) of the nodes from their element's base
    tangents: np.ndarray  # (E, d, N, n)
    areas: np.ndarray  # (E, N) quadrature weights
    projection: sparse.bsr_array  # from the traces to the values on all sides
    mortars: np.ndarray  # the side of each trace
    neighbours: np.ndarray  # (C, 2) sides in contact
    boundaries: np.ndarray  # (E * S,) as in an atlas
    side_points: np.ndarray  # (E * S, M, n)
    defects: tuple[sparse.bsr_array, np.ndarray] | None = None  # the parts of those traces that no flux holds
    lengths: np.ndarray | None = None  # on a surface, the quadrature weights of the sides on a boundary
    tapers: np.ndarray | None = None  # (E, S) where an element may be singular: a side over the opposite one
    least_speed: float = LEAST_SPEED

    @cached_property
    def points(self) -> np.ndarray:
        return self.bases[:, None] + self.offsets

    @cached_property
    def width(self) -> float:
        return float(np.ptp(self.points.reshape(self.inner, -1).T.copy(), axis=1).max())

    @cached_property
    def diameters(self) -> np.ndarray:
        """(E,): of the box round each element's nodes."""
        return np.linalg.norm(np.ptp(self.offsets.mT.copy(), axis=2), axis=1)

    @property
    def inner(self) -> int:
        return self.areas.size

    @property
    def size(self) -> int:
        return self.inner + self.projection.shape[1]

    @cached_property
    def components(self) -> np.ndarray:
        """(C, size): the unknowns of each connected component. Only a union has several."""
        return np.ones((1, self.size), bool)

    def largest_element(self, component: int) -> int:
        own = self.components[component, : self.inner : self.element.nodes]
        return int((self.areas.sum(axis=1) * own).argmax())

    @cached_property
    def boundary_traces(self) -> np.ndarray:
        """The traces that lie on a boundary."""
        return np.flatnonzero(self.boundaries[self.mortars] != NO_BOUNDARY)

    @cached_property
    def boundary_unknowns(self) -> np.ndarray:
        side = self.element.side
        return (self.inner + self.boundary_traces[:, None] * side + np.arange(side)).ravel()

    @cached_property
    def boundary_weights(self) -> np.ndarray:
        """Quadrature weights of those unknowns."""
        return np.ones(len(self.boundary_traces)) if self.lengths is None else self.lengths.ravel()

    def scatter(self, x: np.ndarray) -> np.ndarray:
        """Functions (K, size) as the elements' own vectors (K, E, N + S M)."""
        shape = len(x), len(self.areas), -1
        sides = (self.prolongation @ x[:, self.inner :].T).T
        return np.concatenate([x[:, : self.inner].reshape(shape), sides.reshape(shape)], axis=2)

    @cached_property
    def prolongation(self) -> sparse.csr_array:
        """The projection without its zeros: most of its blocks only copy a trace."""
        matrix = self.projection.tocsr(copy=True)
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def restriction(self) -> sparse.csr_array:
        return self.prolongation.T.tocsr()

    def gather(self, own: np.ndarray) -> np.ndarray:
        """The transpose of `scatter`."""
        nodes, sides = (part.reshape(len(own), -1) for part in np.split(own, [self.element.nodes], axis=2))
        return np.hstack([nodes, (self.restriction @ sides.T).T])

    @cached_property
    def _frame(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each node: the shorter tangent's axis, its conductance, and the other's share of it.

        The energy is g (du/da - lean du/db)^2 + (du/db)^2 / g for the shorter direction a.
        """
        first, second = dots(self.tangents, self.tangents).swapaxes(0, 1)
        axis, longer = (second < first).astype(int), np.maximum(first, second)
        lean = dots(self.tangents[:, 0], self.tangents[:, 1]) / longer
        density = np.maximum(self.areas / self.element.weights, 1e-40 * longer)
        return axis, longer / density, lean

    @cached_property
    def metric_factors(self) -> np.ndarray:
        """R (E, d, d, N): the energy at a node is |R du|^2. Apart, its terms survive the rounding."""
        weights = self.element.weights
        if self.element.dimension == 1:
            spans = np.maximum(self.areas, self.least_speed * self.areas.sum() * weights)
            return (weights / np.sqrt(spans))[:, None, None]
        (axis, strong, lean), (weak, bottlenecks) = self._frame, self._weakest
        capped = np.sqrt(np.minimum(strong, MAX_CONTRAST * bottlenecks) * weights)
        metric_factors = np.stack([[capped, -lean * capped], [0 * lean, np.sqrt(weights * weak)]]).transpose(
            2, 0, 1, 3
        )
        return np.where(axis[:, None, None] == 1, metric_factors[:, :, ::-1], metric_factors)

    @cached_property
    def conductances(self) -> np.ndarray:
        """(E, d): of each element along each axis."""
        return np.einsum("eijq,eijq->ej", self.metric_factors, self.metric_factors)

    @cached_property
    def _weakest(self) -> tuple[np.ndarray, np.ndarray]:
        """The conductance in the longer direction (E, N), and that of the way to the rest (E, N)."""
        weak, bottlenecks = 1 / self._frame[1], self._bottlenecks()[:, None]
        # In a tube that way is the tube itself, which may narrow much within one element.
        lengthwise = (weak @ self.element.weights)[:, None]
        tube = bottlenecks < TUBE * lengthwise
        weak = np.where(tube, np.maximum(weak, lengthwise / MAX_TAPER), weak)
        return weak, np.where(tube, np.minimum(bottlenecks, TUBE**2 * weak), bottlenecks)

    @cached_property
    def sheared(self) -> np.ndarray:
        """(E, 1): whether both directions of an element run nearly along one line."""
        products = lengths(self.tangents).prod(axis=1) @ self.element.weights
        return (products > SHEARED * self.areas.sum(axis=1))[:, None]

    def shear_penalties(self, wavenumber: float) -> np.ndarray:
        """(E, d): for the sides across each axis. They keep spurious modes above that wavenumber."""
        ways = SHEAR_PENALTY * self._weakest[1].min(axis=1, keepdims=True)
        floors = wavenumber**2 * self.areas.sum(axis=1, keepdims=True)
        return np.minimum(self.conductances, self.sheared * (ways + floors))

    @cached_property
    def penalty(self) -> sparse.bsr_array | None:
        """The square root of that of the defects. It is capped like a conductance."""
        if self.defects is None:
            return None
        defects, traces = self.defects[0].copy(), self.defects[1]
        weights = np.minimum(MAX_CONTRAST / 100 * self._weakest[1][self.mortars[traces] // 4].min(axis=1), 1)
        defects.data *= np.repeat(np.sqrt(weights), np.diff(defects.indptr))[:, None, None]
        return defects

    def _bottlenecks(self) -> np.ndarray:
        """For each element, the least conductance on its best way to the largest one; at most 1."""
        axis, strong, lean = self._frame
        weak = 1 / strong + strong * lean**2
        along = np.stack([np.where(axis == k, strong, weak) @ self.element.weights for k in (0, 1)], axis=1)
        a, b = self.neighbours.T // 4
        resistance = 1 / np.minimum(along.ravel()[self.neighbours // 2].min(axis=1), 1)
        first = np.unique(np.minimum(a, b) * len(along) + np.maximum(a, b), return_index=True)[1]
        graph = sparse.csr_array((resistance[first], (a[first], b[first])), shape=(len(along),) * 2)
        tree = minimum_spanning_tree(graph)
        tree = (tree + tree.T).tocsr()
        root = int(self.areas.sum(axis=1).argmax())
        parents = breadth_first_order(tree, root, directed=False)[1]
        parents[parents < 0] = root
        worst = np.maximum(np.asarray(tree[np.arange(len(along)), parents]).ravel(), 1)
        while (parents != root).any():
            worst, parents = np.maximum(worst, worst[parents]), parents[parents]
        return 1 / worst

    @cached_property
    def frames(self) -> np.ndarray:
        """(E, d, N, n): the orthonormal tangents along which R du has its components."""
        if self.element.dimension == 1:
            return unit(self.tangents)
        first = (self._frame[0] == 0)[:, :, None]
        shorter, longer = (np.where(first, self.tangents[:, k], self.tangents[:, 1 - k]) for k in (0, 1))
        along = unit(longer)
        for _ in range(2):
            shorter = unit(shorter - along * dots(shorter, along)[:, :, None])
        return np.stack([shorter, along], axis=1)

    @cached_property
    def scales(self) -> np.ndarray:
        """(E, d, N): the gradient is R du over these, and a flux F does the work (scales F) . R dv.

        Where a conductance is capped, that is the gradient which drives the same flux.
        """
        weights, factors = self.element.weights, self.metric_factors
        if self.element.dimension == 1:
            return weights / factors[:, 0]
        axis, strong, _ = self._frame
        density = dots(self.tangents, self.tangents).max(axis=1) / strong
        across = np.where(axis == 0, factors[:, 0, 0], factors[:, 0, 1])
        along = np.where(axis == 0, factors[:, 1, 1], factors[:, 1, 0])
        return (
            weights
            * np.sqrt(density)[:, None]
            * np.stack([strong**0.5 / across, strong**-0.5 / along], axis=1)
        )

    def capping(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(E,) each: the largest drop of the functions (K, size), and their energy, due to the caps."""
        if self.element.dimension == 1:
            return np.zeros((2, len(self.areas)))  # type: ignore[return-value]
        (axis, strong, lean), weights = self._frame, self.element.weights
        capped = np.minimum(strong, MAX_CONTRAST * self._weakest[1])
        rows = np.flatnonzero((capped < strong).any(axis=1))
        own = self.scatter(x)[:, rows]
        slopes = np.einsum("dqi,kei->dkeq", self.element.slopes, own - own[:, :, :1], optimize=True)
        across = np.where(axis[rows], slopes[1] - lean[rows] * slopes[0], slopes[0] - lean[rows] * slopes[1])
        drops, (largest, energies) = np.abs(across).max(axis=0), np.zeros((2, len(self.areas)))
        lost = drops * (1 - capped[rows] / strong[rows])
        largest[rows], energies[rows] = lost.max(axis=1, initial=0), (capped[rows] * lost * drops) @ weights
        return largest, energies

    @property
    def series_conductances(self) -> np.ndarray:
        """(E, 1): of the elements of a curve."""
        return 1 / ((self.element.weights / self.metric_factors[:, 0]) ** 2).sum(axis=2)

    def weighted(self, slopes: np.ndarray) -> np.ndarray:
        """R du, from du (K, E, d, N)."""
        factors = self.metric_factors
        return reduce(
            np.add, (factors[:, :, j] * slopes[:, :, j, None] for j in range(self.element.dimension))
        )

    def pulled_back(self, vectors: np.ndarray) -> np.ndarray:
        """The transpose of `weighted`."""
        factors = self.metric_factors
        return reduce(
            np.add, (factors[:, i] * vectors[..., i, None, :] for i in range(self.element.dimension))
        )

    def jumps(self, x: np.ndarray) -> np.ndarray:
        """(E, S, M): how far the inner polynomial of any of the functions (K, size) is from the traces."""
        along = np.abs(self.scatter(x) @ self.element.jumps.T).max(axis=0)
        return along.reshape(len(along), -1, self.element.side)


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(lengths(vectors)[..., None], np.finfo(float).tiny)
