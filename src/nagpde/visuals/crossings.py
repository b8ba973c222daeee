"""Where the branches of a curve cross. Saved solutions do not say, and no node need lie there."""

import numpy as np
from scipy.spatial import KDTree

GAP = 3e-4  # less than a pixel, relative to the size of the curve
LEAST_SINE = 0.1  # flatter meetings could be a cusp's two sides, or branches that pass close by
MOST_PAIRS = 1_000_000


def crossings(ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For short segments (S, 2, n): pairs that cross, and how far along each."""
    starts, steps = ends[:, 0], ends[:, 1] - ends[:, 0]
    lengths = np.linalg.norm(steps, axis=1)
    gap = GAP * np.ptp(starts, axis=0).max()
    tree, reach = KDTree(starts + steps / 2), lengths.max() + gap
    if tree.count_neighbors(tree, reach) > MOST_PAIRS:
        return np.zeros((0, 2), int), np.zeros((0, 2))
    pairs = tree.query_pairs(reach, output_type="ndarray")
    i, j = pairs.T
    dots = (steps[i] * steps[j]).sum(axis=1)
    areas = (lengths[i] * lengths[j]) ** 2 - dots**2
    steep = areas > (LEAST_SINE * lengths[i] * lengths[j]) ** 2
    pairs, dots, areas = pairs[steep], dots[steep], areas[steep]
    i, j = pairs.T
    apart = starts[j] - starts[i]
    p, q = (steps[i] * apart).sum(axis=1), (steps[j] * apart).sum(axis=1)
    shares = np.stack([lengths[j] ** 2 * p - dots * q, dots * p - lengths[i] ** 2 * q], 1) / areas[:, None]
    misses = np.linalg.norm(apart + shares[:, 1:] * steps[j] - shares[:, :1] * steps[i], axis=1)
    meet = (np.abs(shares - 0.5) <= 0.5 + 1e-6).all(axis=1) & (misses < gap)
    return pairs[meet], shares[meet]
