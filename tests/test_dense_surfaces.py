"""Random dense surfaces, cut by a plane and a ball, against marching cubes.

pip install scikit-image; pytest -s tests/test_dense_surfaces.py
"""

import itertools
import time

import numpy as np
import pytest

import nagpde
from nagpde.geometry.triangulations import components, edges_of

GRIDS = 160, 400  # the second settles what the first is too coarse for
AREA = 2e-3  # of the whole


def random_problem(seed):
    rng, degree = np.random.default_rng(seed), 6 + seed % 5
    coefficients = np.zeros((degree + 1,) * 3, int)
    for powers in itertools.product(range(degree + 1), repeat=3):
        coefficients[powers] = rng.choice([-1, 1]) * rng.integers(1, 100) * (sum(powers) <= degree)
    plane, centre = rng.choice([-1, 1], 4) * rng.integers(1, 10, 4), rng.integers(-3, 4, 3) / 10
    return coefficients, plane / [1, 1, 1, 4], centre, rng.integers(12, 19) / 10


def statements(coefficients, plane, centre, radius):
    terms = (f"({c})*x^{i}*y^{j}*z^{k}" for (i, j, k), c in np.ndenumerate(coefficients) if c)
    ball = " + ".join(f"({x} - ({c}))^2" for x, c in zip("xyz", centre))
    return [" + ".join(terms), "({})*x + ({})*y + ({})*z >= {}".format(*plane), f"{ball} <= {radius}^2"]


def clipped(points, triangles, values):
    """The part where the linear interpolant of the values is positive."""
    edges, sides, _ = edges_of(triangles)
    a, b = values[edges.T]
    share = (a / np.where(a == b, 1, a - b))[:, None]
    crossings = len(points) + sides
    points = np.vstack([points, (1 - share) * points[edges[:, 0]] + share * points[edges[:, 1]]])
    inside = values[triangles] > 0
    kept = [triangles[inside.all(axis=1)]]
    for k in range(3):
        (u, v, w), (uv, _, wu) = (np.roll(own, -k, axis=1).T for own in (triangles, crossings))
        first, others = inside[:, k], inside.sum(axis=1) - inside[:, k]
        kept.append(np.stack([u, uv, wu], axis=1)[first & (others == 0)])
        kept += [np.stack(own, axis=1)[~first & (others == 2)] for own in ([uv, v, w], [uv, w, wu])]
    used, triangles = np.unique(np.concatenate(kept), return_inverse=True)
    return points[used], triangles.reshape(-1, 3)


def by_marching_cubes(coefficients, plane, centre, radius, count):
    """The Euler characteristic and the area of each piece."""
    measure = pytest.importorskip("skimage.measure")
    steps = np.linspace(-1.02, 1.03, count) * radius
    values = np.polynomial.polynomial.polygrid3d(*(c + steps for c in centre), 1.0 * coefficients)
    points, triangles, _, _ = measure.marching_cubes(values, 0)
    points = centre + steps[0] + points.astype(float) * (steps[1] - steps[0])
    points, triangles = clipped(points, triangles, points @ plane[:3] - plane[3])
    points, triangles = clipped(points, triangles, radius - np.linalg.norm(points - centre, axis=1))
    labels = components(triangles[:, :2].ravel(), triangles[:, 1:].ravel(), len(points))
    a, b, c = points[triangles.T]
    areas = np.bincount(labels[triangles[:, 0]], np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2)
    cells = (
        np.bincount(own) for own in (labels, labels[edges_of(triangles)[0][:, 0]], labels[triangles[:, 0]])
    )
    return sorted(zip(areas, np.array([1, -1, 1]) @ list(cells)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_against_marching_cubes(seed):
    problem, start = random_problem(seed), time.process_time()
    shape = nagpde.decompose(statements(*problem), seed=seed)
    seconds, ours = (
        time.process_time() - start,
        sorted((p.measure, p.euler_characteristic) for p in shape.pieces),
    )
    for count in GRIDS:
        theirs = by_marching_cubes(*problem, count)
        if agree := [chi for _, chi in theirs] == [chi for _, chi in ours]:
            miss = sum(abs(a[0] - b[0]) for a, b in zip(ours, theirs)) / sum(area for area, _ in ours)
            if miss < AREA:
                break
    assert agree, (ours, theirs)
    print(f"seed {seed}: {seconds:.1f} s, chi {[chi for _, chi in ours]}, area {miss:.1e}, grid {count}")
    assert miss < AREA
