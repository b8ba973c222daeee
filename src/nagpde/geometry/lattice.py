"""Conforming triangles on a tiling: a grid inside each tile, stitched to points that its neighbours share."""

from dataclasses import dataclass

import numpy as np

from nagpde.arrays import ranges
from nagpde.geometry.atlas import PatchSites
from nagpde.geometry.basis import gauss
from nagpde.geometry.contacts import Contacts
from nagpde.geometry.tiling import Tiling
from nagpde.geometry.triangulations import components

# Going round a tile: the turn of each side, and whether its parameter then rises.
TURNS, RISING = np.array([3, 1, 0, 2]), np.array([False, True, True, False])
CHUNK = 20_000


@dataclass(frozen=True, eq=False)
class Lattice:
    """The triangles cover the piece up to its boundary. They may be slivers, and turn either way."""

    tiling: Tiling
    tiles: np.ndarray  # of each vertex
    places: np.ndarray  # (V, 2) in that tile
    triangles: np.ndarray
    segments: np.ndarray  # (S, 2) vertices, along the sides of tiles
    sides: np.ndarray  # (S,) the side of a tile that each lies on
    joins: np.ndarray  # (S,) its join, or -1 on the boundary

    @classmethod
    def of(cls, tiling: Tiling, contacts: Contacts, counts: np.ndarray) -> Lattice:
        """With about `counts` (E, 2) steps across each tile."""
        counts = np.maximum(np.ceil(counts), 2).astype(int)
        outline = _Outline(tiling, contacts, counts)
        tile, number = ranges(counts.prod(axis=1))
        (i, j), (m, k) = np.divmod(number, counts[tile, 1]), counts[tile].T
        grid = np.stack([(i + 0.5) / m, (j + 0.5) / k], axis=1)
        own = len(outline.tiles) + np.arange(len(tile))
        a, up = (array[(i < m - 1) & (j < k - 1)] for array in (own, k))
        inner = np.stack([a, a + up, a + up + 1, a, a + up + 1, a + 1], axis=1).reshape(-1, 3)
        # The outermost ring of each grid, as steps from one vertex to the next.
        ring = [
            ((j == 0) & (i < m - 1), k, (i + 1) / m),
            ((i == m - 1) & (j < k - 1), 0 * k + 1, 1 + (j + 1) / k),
            ((j == k - 1) & (i > 0), -k, 3 - i / m),
            ((i == 0) & (j > 0), 0 * k - 1, 4 - j / k),
        ]
        steps = [np.stack([tile, own, own + step], axis=1)[on] for on, step, _ in ring]
        strip = _stitched(
            outline.steps, outline.turns, np.concatenate(steps), np.concatenate([t[on] for on, _, t in ring])
        )
        vertices = np.append(outline.tiles, tile), np.vstack([outline.places, grid])
        return cls(tiling, *vertices, np.vstack([strip, inner]), *outline.segments)

    def interpolated(self, nodal: np.ndarray) -> np.ndarray:
        """From (E, p, p, k) at the Gauss nodes to the vertices."""
        rule, found = gauss(self.tiling.order), []
        for k in range(0, len(self.tiles), CHUNK):
            part = nodal[self.tiles[k : k + CHUNK]]
            for along in self.places[k : k + CHUNK].T:
                part = rule.values(along)[:, None] @ part.reshape(len(part), rule.p, -1)
            found.append(part[:, 0])
        return np.concatenate(found)

    @property
    def points(self) -> np.ndarray:
        """On the polynomials of the tiles."""
        samples = self.tiling.samples
        return samples.bases[self.tiles] + self.interpolated(samples.points)

    def sites(self, vertices: np.ndarray | slice = slice(None)) -> PatchSites:
        tiles, places = self.tiles[vertices], self.places[vertices]
        parts = [slice(k, k + CHUNK) for k in range(0, len(tiles), CHUNK)]
        return PatchSites.joined(
            [self.tiling.tiles[tiles[own]].sites(places[own, :1], places[own, 1:, None]) for own in parts]
        )


class _Outline:
    """Points on each contact and boundary side, and the steps between them round each tile."""

    def __init__(self, tiling: Tiling, contacts: Contacts, counts: np.ndarray) -> None:
        # A stretch is the part of a tile's side that one arc covers. Those of leading sides come first.
        count, free = len(contacts), np.flatnonzero(tiling.boundaries >= 0)
        sides = np.concatenate([contacts.sides[:, 0], free, contacts.sides[:, 1]])
        arcs = np.append(np.arange(count + len(free)), np.arange(count))
        leading, following = (contacts.on_side(half, contacts.ends) for half in (0, 1))
        spans = np.vstack([leading, np.tile([0.0, 1.0], (len(free), 1)), following])
        rises = contacts.stretches[:, :, 0] < contacts.stretches[:, :, 1]
        forward = np.concatenate([rises[:, 0], np.ones(len(free), bool), rises[:, 1]]) == RISING[sides % 4]
        middles = _round_tile(sides, spans.mean(axis=1))
        order = np.lexsort((np.where(forward, arcs, -arcs), middles, TURNS[sides % 4], sides // 4))
        ends = _ends(sides[order] // 4, arcs[order], forward[order])

        wanted = counts[sides // 4, 1 - sides % 4 // 2] * np.abs(spans[:, 1] - spans[:, 0])
        parts = 2 + (ends[:, 0] == ends[:, 1])  # with fewer, two edges could join the same vertices
        np.maximum.at(parts, arcs, np.ceil(wanted).astype(int))
        stretch, step = ranges(parts[arcs] + 1)
        arc, last = arcs[stretch], parts[arcs[stretch]]
        along = spans[stretch, 0] + step / last * (spans[stretch, 1] - spans[stretch, 0])
        second = np.flatnonzero(stretch >= len(parts))
        shared = contacts[arc[second]]
        along[second] = shared.on_side(1, shared.in_join(0, along[: len(second), None]))[:, 0]
        between = ends.max() + (np.cumsum(parts - 1) - (parts - 1))[arc] + step
        vertices = np.where(step == 0, ends[arc, 0], np.where(step == last, ends[arc, 1], between))

        first, side = np.unique(vertices, return_index=True)[1], sides[stretch]
        self.tiles = side[first] // 4
        self.places = np.where(side % 4 < 2, [side % 2, along], [along, side % 2]).T[first]
        k = np.flatnonzero(step < last)
        own = k[stretch[k] < len(parts)]
        joins = np.append(contacts.joins, np.full(len(free), -1))[arc[own]]
        self.segments = np.stack([vertices[own], vertices[own + 1]], axis=1), side[own], joins
        ahead = forward[stretch[k]]
        k = k[np.lexsort((np.where(ahead, k, -k), np.argsort(order)[stretch[k]]))]
        back = ~forward[stretch[k]]
        self.steps = np.stack([side[k] // 4, vertices[k + back], vertices[k + ~back]], axis=1)
        turns = 4 * (side[k] // 4) + _round_tile(side[k], (along[k] + along[k + 1]) / 2)
        self.turns = np.maximum.accumulate(turns) - 4 * (side[k] // 4)  # rounding must not change the order


def _round_tile(sides: np.ndarray, along: np.ndarray) -> np.ndarray:
    """From 0 to 4, once round."""
    return TURNS[sides % 4] + np.where(RISING[sides % 4], along, 1 - along)


def _ends(tiles: np.ndarray, arcs: np.ndarray, forward: np.ndarray) -> np.ndarray:
    """The vertices at both ends of each arc, from the stretches in their order round each tile."""
    after, firsts = np.arange(1, len(tiles) + 1), np.flatnonzero(np.diff(tiles, prepend=-1))
    after[np.append(firsts[1:], len(tiles)) - 1] = firsts
    return components(2 * arcs + forward, (2 * arcs + ~forward)[after], 2 * arcs.max() + 2).reshape(-1, 2)


def _stitched(
    outer: np.ndarray, outer_turns: np.ndarray, inner: np.ndarray, inner_turns: np.ndarray
) -> np.ndarray:
    """Between two rings in each tile, given as steps (tile, from, to). Each step makes a triangle."""
    order = np.lexsort((np.append(outer_turns, inner_turns), np.append(outer[:, 0], inner[:, 0])))
    steps, inside, index = np.vstack([outer, inner])[order], order >= len(outer), np.arange(len(order))
    triangles = []
    for own in (inside, ~inside):
        last = np.zeros(steps[-1, 0] + 1, int)
        np.maximum.at(last, steps[~own, 0], index[~own])
        latest = np.maximum.accumulate(np.where(own, -1, index))
        latest = np.where((latest >= 0) & (steps[latest, 0] == steps[:, 0]), latest, last[steps[:, 0]])
        triangles.append(np.column_stack([steps[own, 1:], steps[latest[own], 2]]))
    return np.vstack(triangles)
