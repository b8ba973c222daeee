"""Triangles on the nodes of all tiles: a grid in each, a ladder along each contact, a fan at each vertex."""

import numpy as np

from nagpde.geometry.basis import gauss
from nagpde.geometry.contacts import Contacts
from nagpde.geometry.lattice import RISING, TURNS
from nagpde.geometry.tiling import Tiling
from nagpde.geometry.triangulations import components, oriented


def triangles(tiling: Tiling, contacts: Contacts) -> np.ndarray:
    p, count = tiling.order, len(tiling)
    grid = np.arange(count * p * p).reshape(count, p, p)
    a, b, c, d = grid[:, :-1, :-1], grid[:, 1:, :-1], grid[:, 1:, 1:], grid[:, :-1, 1:]
    cells = [np.stack(corners, axis=3).reshape(-1, 3) for corners in ((a, b, c), (a, c, d))]
    rows = np.stack([grid[:, 0], grid[:, -1], grid[:, :, 0], grid[:, :, -1]], axis=1).reshape(-1, p)
    places = np.stack([contacts.on_side(half, contacts.ends) for half in (0, 1)], axis=1)
    rim = np.flatnonzero(tiling.boundaries >= 0)
    # Stretches of sides: both sides of each contact, and then the boundary.
    sides = np.concatenate([contacts.sides.ravel(), rim])
    places = np.concatenate([places.reshape(-1, 2), np.tile([0.0, 1.0], (len(rim), 1))])
    turns = TURNS[sides % 4]
    forward = np.where(RISING[sides % 4, None], places, 1 - places)
    order = np.lexsort((forward.sum(axis=1), turns, sides // 4))
    following = np.roll(order, -1)
    lasts = np.flatnonzero(sides[following] // 4 != sides[order] // 4) if count > 1 else [len(order) - 1]
    following[lasts] = order[np.append(0, np.add(lasts[:-1], 1)).astype(int)]
    exits, entries = (
        2 * order + forward[order].argmax(axis=1),
        2 * following + forward[following].argmin(axis=1),
    )
    nodes = gauss(p).nodes
    steps = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, places).ravel()
    same = (sides[order] == sides[following]) & ~np.isin(np.arange(len(order)), lasts)
    steps[entries[same]] = steps[exits[same]]
    cells += _ladders(rows[contacts.sides], steps[: 2 * contacts.sides.size].reshape(-1, 2, 2))
    # Round a vertex lie the last rungs of its ladders, and the rows of sides that have shrunk to it.
    ends = np.arange(2 * contacts.sides.size).reshape(-1, 2, 2)
    vertex = components(np.append(exits, ends[:, 0]), np.append(entries, ends[:, 1]), steps.size)
    at_ends = np.take_along_axis(rows[sides], steps.reshape(-1, 2), axis=1).ravel()
    hubs = at_ends[np.unique(vertex, return_index=True)[1]][vertex]
    fans = [np.stack([hubs[ends[:, 0].ravel()], *at_ends[ends.transpose(1, 0, 2).reshape(2, -1)]], axis=1)]
    skipped = np.where(same, 0, (turns[following] - turns[order] - 1) % 4)
    for gap in (1, 2, 3):
        there = np.flatnonzero(skipped >= gap)
        row = rows[sides[order[there]] // 4 * 4 + np.argsort(TURNS)[(turns[order[there]] + gap) % 4]]
        fans.append(
            np.stack([np.repeat(hubs[exits[there]], p - 1), row[:, :-1].ravel(), row[:, 1:].ravel()], 1)
        )
    fan = np.concatenate(fans)
    cells.append(fan[(fan != np.roll(fan, 1, axis=1)).all(axis=1)])
    return oriented(tiling.points.reshape(grid.size, -1), np.concatenate(cells))


def _ladders(rows: np.ndarray, steps: np.ndarray) -> list[np.ndarray]:
    """Between two rows of nodes (C, 2, p), each from one step to another (C, 2, 2)."""
    here, lengths = steps[:, :, 0].copy(), np.abs(np.diff(steps)[:, :, 0])
    cells, done = [], np.zeros_like(here)
    while len(i := np.flatnonzero((done < lengths).any(axis=1))):
        half = np.where(done[i] < lengths[i], (done[i] + 0.5) / np.maximum(lengths[i], 1), 2).argmin(axis=1)
        rung = rows[i, 0, here[i, 0]], rows[i, 1, here[i, 1]]
        here[i, half] += np.sign(steps[i, half, 1] - steps[i, half, 0])
        done[i, half] += 1
        cells.append(np.stack([*rung, rows[i, half, here[i, half]]], axis=1))
    return cells
