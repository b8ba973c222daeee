"""Marching cubes (scikit-image), vertices projected onto the surface, cotangent FEM (libigl).

A setting is the grid spacing. Tried on the torus:

- Contouring the level set's sign beats contouring its values: with the vertices projected anyway, it
  has two thirds of the error and no slivers, which otherwise make fine meshes singular.
  Below a spacing of 0.03 its error falls more slowly than the spacing's square.
- The lumped Voronoi mass beats the barycentric one; the full one is dearer for about the same error.
- Conjugate gradients with Ruge-Stüben multigrid (PyAMG) take about 0.6 of the time of MKL Pardiso and
  a quarter of SuperLU's at its best (symmetric mode, minimum degree). CHOLMOD (cholespy), QDLDL and
  NGSolve's Cholesky also lose. Neither PyAMG nor marching cubes can use a second core.

The error is taken at the vertices, weighted by area, which spares this peer its interpolation error.
"""

import time

import igl
import numpy as np
import pyamg
from skimage.measure import marching_cubes

SETTINGS = [0.035, 0.034, 0.033, 0.032, 0.031, 0.03]
OFFSET = np.array([0.31, 0.43, 0.57])  # in cells: keeps nodes off symmetry planes and singular points
NEWTON_STEPS = 20  # at most; only vertices near a singular point need more than three


def _project(problem, points: np.ndarray) -> None:
    moving = np.arange(points.shape[1])
    for _ in range(NEWTON_STEPS):
        current = points[:, moving]
        gradient = np.array(problem.gradient(*current))
        step = gradient * (problem.level_set(*current) / (gradient**2).sum(axis=0))
        points[:, moving] = current - step
        # Convergence is quadratic, so a step this short leaves about its square.
        moving = moving[np.abs(step).max(axis=0) > 1e-5]
        if not moving.size:
            break


def _mesh(problem, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.array(problem.box)
    low -= OFFSET * spacing
    axes = [np.arange(a, b + spacing, spacing, dtype=np.float32) for a, b in zip(low, high)]
    sign = np.copysign(np.float32(1), problem.level_set(*np.ix_(*axes)))
    vertices, triangles, _, _ = marching_cubes(sign, 0.0)
    points = np.ascontiguousarray((low + spacing * vertices.astype(float)).T)
    _project(problem, points)
    return np.ascontiguousarray(points.T), triangles.astype(np.int64)


def run(problem, setting: float):
    start = time.perf_counter()
    vertices, triangles = _mesh(problem, setting)
    mass = igl.massmatrix(vertices, triangles, igl.MASSMATRIX_TYPE_VORONOI)
    matrix = (mass - igl.cotmatrix(vertices, triangles)).T  # symmetric, so this is CSR for free
    load = mass @ problem.f(*vertices.T)
    # Iterating further than this does not change the error.
    solution = pyamg.ruge_stuben_solver(matrix).solve(load, tol=0.1 * setting**2, accel="cg")
    seconds = time.perf_counter() - start

    squares = (solution - problem.u(*vertices.T)) ** 2
    return seconds, lambda: float(np.sqrt(np.average(squares, weights=mass.diagonal())))
