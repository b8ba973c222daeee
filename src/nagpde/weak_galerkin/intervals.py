"""Elements on a curve: intervals of its panels' parameters. At a cusp that is the Puiseux parameter."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from nagpde.algebra.evaluation import EPS
from nagpde.decomposition.curves.panel import Panel
from nagpde.decomposition.curves.piece import ArcPiece, CurvePiece, OnPanel
from nagpde.errors import InputError
from nagpde.forms.method import Pins
from nagpde.geometry.atlas import NO_BOUNDARY
from nagpde.geometry.basis import gauss
from nagpde.weak_galerkin.reference import reference
from nagpde.weak_galerkin.space import Space

# Both are shares of the piece's length.
SAME_PLACE = 1e-14  # for a pin and a vertex: the rounding of a position
SHORTEST = 1e-12  # element that is still cut
ROUNDING = 16 * EPS  # of a geometric error, relative to the panel
FINER_RULE = 10  # more nodes, to measure what quadrature misses


@dataclass(frozen=True, eq=False)
class IntervalMesh:
    """Elements are in order along the piece. Vertex k is at the start of element k."""

    piece: CurvePiece
    order: int
    panels: np.ndarray  # (E,) the number of each element's panel
    spans: np.ndarray  # (E, 2) its parameter at the start and at the end
    pin_values: np.ndarray  # (V,) the value at each vertex that is pinned, and NaN at the others

    def _at(self, what: OnPanel, places: np.ndarray) -> np.ndarray:
        """(E, K, ...): at K places of each element's unit interval."""
        tau = self.spans[:, :1] * (1 - places) + self.spans[:, 1:] * places
        values = self.piece.on_panels(what, self.panels.repeat(tau.shape[1]), tau.ravel())
        return values.reshape(*tau.shape, *values.shape[1:])

    def _tangents(self, places: np.ndarray) -> np.ndarray:
        return self._at(Panel.velocities, places) * np.diff(self.spans)[:, :, None]

    def _positions(self, places: np.ndarray) -> np.ndarray:
        backward = self.spans[:, 0] > self.spans[:, 1]
        arcs = self._at(Panel.arc, places) * np.where(backward, -1, 1)[:, None]
        return self.piece.breaks[self.panels + backward, None] + arcs

    def located(self, elements: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = replace(self, panels=self.panels[elements], spans=self.spans[elements])
        return own._at(Panel.points, places[:, 0]), own._positions(places[:, 0]).ravel()

    @cached_property
    def _ends(self) -> np.ndarray:
        return self._at(Panel.offsets, np.array([0.0, 1.0]))

    @cached_property
    def _vertices(self) -> np.ndarray:
        """Their positions, and the piece's end."""
        return np.maximum.accumulate(np.append(self._positions(np.zeros(1)), self.piece.measure))

    @cached_property
    def space(self) -> Space:
        piece, rule, count = self.piece, gauss(self.order), len(self.panels)
        bases = np.array([panel.base for panel in piece.panels])[self.panels]
        tangents, sides, vertices = self._tangents(rule.nodes), np.arange(2 * count), len(self.pin_values)
        blocks = np.ones((2 * count, 1, 1)), (sides + 1) // 2 % vertices, np.arange(2 * count + 1)
        neighbours, boundaries = np.roll(sides, -1).reshape(-1, 2), np.full(2 * count, NO_BOUNDARY)
        if isinstance(piece, ArcPiece):
            neighbours, boundaries[[0, -1]] = neighbours[:-1], piece.ends
        return Space(
            reference(self.order, 1),
            bases,
            self._at(Panel.offsets, rule.nodes),
            tangents[:, None],
            np.linalg.norm(tangents, axis=2) * rule.weights,
            sparse.bsr_array(blocks, shape=(2 * count, vertices)),
            np.minimum(2 * np.arange(vertices), 2 * count - 1),
            neighbours,
            boundaries,
            (bases[:, None] + self._ends).reshape(2 * count, 1, -1),
        )

    @cached_property
    def sites(self) -> np.ndarray:
        return self._positions(gauss(self.order).nodes).ravel()

    @property
    def cells(self) -> np.ndarray:
        nodes = np.arange(self.space.inner)
        return np.stack([nodes, np.roll(nodes, -1)], axis=1)[: len(nodes) - self.piece.euler_characteristic]

    @property
    def pins(self) -> dict[int, float]:
        return {
            self.space.inner + int(k): float(self.pin_values[k])
            for k in np.flatnonzero(np.isfinite(self.pin_values))
        }

    def _beyond_rounding(self, errors: np.ndarray) -> np.ndarray:
        lengths = np.array([panel.length for panel in self.piece.panels])
        return np.maximum(errors - ROUNDING * lengths[self.panels, None], 0)

    @cached_property
    def position_errors(self) -> np.ndarray:
        first = self._ends[:, :1]
        reached = gauss(self.order).ends @ (self.space.offsets - first)
        return self._beyond_rounding(np.linalg.norm(reached - (self._ends - first), axis=2))

    @cached_property
    def length_errors(self) -> np.ndarray:
        rule = gauss(self.order + FINER_RULE)
        lengths = np.linalg.norm(self._tangents(rule.nodes), axis=2) @ rule.weights
        return self._beyond_rounding(np.abs(lengths[:, None] - self.extents).repeat(2, axis=1))

    @property
    def extents(self) -> np.ndarray:
        return self.space.areas.sum(axis=1, keepdims=True)

    def find(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        piece, positions = self.piece, self.piece.within(np.asarray(sites, float))
        elements = np.maximum(np.searchsorted(self._vertices[:-1], positions, side="right") - 1, 0)
        tau = piece.parameters(self.panels[elements], positions)
        start, end = self.spans[elements].T
        return elements, np.clip((tau - start) / (end - start), 0, 1)[:, None]

    def _cut(self, elements: np.ndarray, places: np.ndarray | float) -> IntervalMesh:
        """Those elements, ascending, at these places of their unit intervals."""
        tau = self.spans[elements, 0] * (1 - places) + self.spans[elements, 1] * places
        return replace(
            self,
            panels=np.insert(self.panels, elements, self.panels[elements]),
            spans=np.insert(self.spans.ravel(), np.repeat(2 * elements + 1, 2), np.repeat(tau, 2)).reshape(
                -1, 2
            ),
            pin_values=np.insert(self.pin_values, elements + 1, np.nan),
        )

    def refined(self, excess: np.ndarray, tolerance: float = 0, most: int = 10**9) -> IntervalMesh:
        mesh, wanted = self, excess.max(axis=1) > 1
        while True:
            if tolerance and len(mesh.panels) < most:
                wanted |= np.maximum(mesh.position_errors, mesh.length_errors).max(axis=1) > tolerance
            elements = np.flatnonzero(wanted & (mesh.extents[:, 0] > SHORTEST * self.piece.measure))
            if not len(elements):
                return mesh
            mesh = mesh._cut(elements, 0.5)
            wanted = np.zeros(len(mesh.panels), bool)

    def with_vertex(self, position: float) -> tuple[IntervalMesh, int]:
        """Also its number."""
        gaps = np.abs(self._vertices - position)
        if gaps.min() <= SAME_PLACE * self.piece.measure:
            return self, int(gaps.argmin()) % len(self.pin_values)
        elements, places = self.find(np.array([position]))
        return self._cut(elements, places[:, 0]), int(elements[0]) + 1

    def pinned(self, position: float, value: float) -> IntervalMesh:
        mesh, vertex = self.with_vertex(position)
        if np.isfinite(mesh.pin_values[vertex]) and mesh.pin_values[vertex] != value:
            raise InputError(f"one point is pinned to both {mesh.pin_values[vertex]:g} and {value:g}")
        return replace(
            mesh, pin_values=np.where(np.arange(len(mesh.pin_values)) == vertex, value, mesh.pin_values)
        )

    def at_order(self, order: int, exactly: bool = True) -> IntervalMesh:
        return self if order == self.order else replace(self, order=order)

    def stored(self) -> dict[str, np.ndarray]:
        pinned = np.flatnonzero(np.isfinite(self.pin_values))
        arrays = {
            "panels": self.panels,
            "spans": self.spans,
            "pinned": pinned,
            "pins": self.pin_values[pinned],
        }
        return {"order": np.array(self.order), **arrays}


def handles(piece: CurvePiece) -> bool:
    return True


def _free(piece: CurvePiece, elements: int) -> np.ndarray:
    return np.full(elements + piece.euler_characteristic, np.nan)


def first_mesh(piece: CurvePiece, order: int, pins: Pins, coarsest: bool = False) -> IntervalMesh:
    """An element for each panel, as those follow the shape already, with a vertex at each pin."""
    spans = np.array([[1.0, 0.0] if panel.backward else [0.0, 1.0] for panel in piece.panels])
    mesh = IntervalMesh(piece, order, np.arange(len(spans)), spans, _free(piece, len(spans)))
    for position, value in pins:
        mesh = mesh.pinned(position, value)
    return mesh


def restored_mesh(piece: CurvePiece, arrays: dict[str, np.ndarray]) -> IntervalMesh:
    panels, spans, pin_values = arrays["panels"], arrays["spans"], _free(piece, len(arrays["panels"]))
    whole = first_mesh(piece, 2, ()).spans
    if panels.dtype.kind != "i" or spans.shape != (len(panels), 2) or (np.diff(panels) < 0).any():
        raise ValueError("the elements are out of order")
    # On one scale for the whole piece, each element starts where the last one ended.
    steps = np.where(np.diff(whole)[panels] > 0, spans, 1 - spans)
    chain = np.concatenate([[0], (panels[:, None] + steps).ravel(), [len(whole)]])
    if (chain[::2] != chain[1::2]).any() or (np.diff(spans) * np.diff(whole)[panels] <= 0).any():
        raise ValueError("the elements do not cover the piece")
    pin_values[arrays["pinned"]] = arrays["pins"]
    return IntervalMesh(piece, int(arrays["order"]), panels, spans, pin_values)
