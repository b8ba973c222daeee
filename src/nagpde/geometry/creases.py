"""Find the curve along which a tile bends or stretches abruptly, so that a cut can follow it.

Straight cuts would need as many tiles as the crease is longer than wide. Beside a cut that follows
it, the logarithm of that number serves.
"""

import numpy as np

from nagpde.geometry.atlas import Atlas
from nagpde.geometry.basis import BOUND_NODES, LOBATTO, TO_CHEBYSHEV
from nagpde.geometry.tiles import Tiles

# Shares of an isoline.
SHARP = 0.04  # a wider crease is resolved by a few straight cuts
MARGIN = 0.03  # closer to a side, cuts towards that side come first
PROBES = np.array([0.05, 0.5, 0.95])
ABRUPT = 0.3  # change of velocity across a crease, relative to itself
ROUNDING = 1e-15  # of tau
PRECISION = 0.05  # of a cut, relative to the crease's width


def _candidates(atlas: Atlas, tiles: Tiles, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """eta and widths (E, r, k)."""
    insets = tiles.insets(atlas)[:, None]
    eta = np.repeat(np.stack([insets[:, :, 2], 1 - insets[:, :, 3]], axis=2), xi.shape[1], axis=1)
    sigma, tau = map(atlas.inside, tiles.coordinates(xi, eta))
    found = atlas.geometry.creases(np.repeat(tiles.patches, xi.shape[1]), sigma.ravel(), tau.reshape(-1, 2))
    places, widths = (array.reshape(*xi.shape, -1) for array in found)
    bounds = tiles.coordinates(xi, eta.round())[1]
    return (places - bounds[:, :, :1]) / np.diff(bounds), widths / np.diff(bounds)


def _is_sharp(places: np.ndarray, widths: np.ndarray) -> np.ndarray:
    return (widths < SHARP) & (0.5 - np.abs(places - 0.5) > np.maximum(MARGIN, 3 * widths))


def follow(atlas: Atlas, tiles: Tiles, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Which tiles a crease enters; and eta (E, BOUND_NODES) along it, if a polynomial keeps to it."""
    entered, found = np.zeros(len(tiles), bool), np.full((len(tiles), BOUND_NODES), np.nan)
    probed = _is_sharp(*_candidates(atlas, tiles, np.tile(PROBES, (len(tiles), 1))))
    rows = np.flatnonzero(probed.any(axis=(1, 2)))
    if not len(rows):
        return entered, found
    tiles = tiles[rows]
    insets = tiles.insets(atlas)
    xi = np.clip(LOBATTO, insets[:, :1], 1 - insets[:, 1:2])
    places, widths = _candidates(atlas, tiles, xi)
    # The candidates belong to any sheet over the same part of the plane.
    tile, isoline, k = np.nonzero(_is_sharp(places, widths))
    own, speeds = np.zeros(places.shape, bool), np.full(places.shape, np.inf)
    if len(tile):
        at, step = places[tile, isoline, k], np.maximum(widths[tile, isoline, k], 1e-9)
        eta = at[:, None] + step[:, None] * np.array([-2.9, -1.9, -0.5, 0.5, 1.9, 2.9])
        chords = np.diff(tiles[tile].evaluate(atlas, xi[tile, isoline, None], eta[:, None])[2][:, 0], axis=1)[
            :, ::2
        ]
        lengths = np.linalg.norm(chords, axis=2).max(axis=1)
        change = np.linalg.norm(chords - np.roll(chords, 1, axis=1), axis=2).max(axis=1) / lengths
        own[tile, isoline, k] = change > np.minimum(ABRUPT, 50 * step / np.minimum(at, 1 - at))
        speeds[tile, isoline, k] = lengths / step
    entered[rows] = own.any(axis=(1, 2))
    # From the sharpest place, go to the closest candidate on each next isoline.
    every = np.arange(len(tiles))
    start, choice = np.divmod(
        np.where(own, widths, np.inf).reshape(len(tiles), -1).argmin(axis=1), places.shape[2]
    )
    path = np.repeat(choice[:, None], BOUND_NODES, axis=1)
    for way in (1, -1):
        for now in np.clip(start + way * np.arange(1, BOUND_NODES)[:, None], -1, BOUND_NODES):
            i = np.flatnonzero((now >= 0) & (now < BOUND_NODES))
            before = places[i, now[i] - way, path[i, now[i] - way]]
            gaps = np.abs(places[i, now[i]] - before[:, None])
            path[i, now[i]] = np.nan_to_num(gaps, nan=np.inf).argmin(axis=1)
    curve, width, speed = (a[every[:, None], np.arange(BOUND_NODES), path] for a in (places, widths, speeds))
    allowed = np.maximum(PRECISION * width, 1e-4 * tolerance / speed).min(axis=1)
    allowed += ROUNDING / np.diff(tiles.bounds, axis=1).min(axis=(1, 2))
    good = np.abs(curve @ TO_CHEBYSHEV[-3:].T).sum(axis=1) < allowed
    good &= entered[rows] & (np.abs(curve - 0.5) < 0.5 - MARGIN / 30).all(axis=1)
    found[rows[good]] = curve[good]
    return entered, found
