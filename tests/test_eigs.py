from functools import partial

import numpy as np
import pytest
from reference import shape
from scipy import optimize, special

import nagpde

WAVES = (np.arange(1, 10) // 2) ** 2.0


@pytest.mark.parametrize(
    ("name", "known"),
    [
        ("sphere", [0] + [2] * 3 + [6] * 5 + [12] * 7),
        ("Clifford torus", [0] + [1] * 4 + [2] * 4 + [4]),
        ("cardioid", WAVES * (2 * np.pi / 16) ** 2),
        ("astroid", WAVES * (2 * np.pi / 6) ** 2),
        ("crossing circles", [0, 0, 1, 1, 1, 1, 4]),
        ("touching spheres", [0, 0, 2, 2, 2, 2, 2, 2, 6]),
        ("ellipse", [0]),
    ],
)
def test_eigenvalues_with_multiplicities(name, known):
    spectrum = nagpde.eigs(shape(name), len(known), tol=1e-7)
    assert np.abs(spectrum.eigenvalues - known).max() <= spectrum.error_estimate + 1e-11 < 1.01e-7


def test_eigenfunctions_are_orthonormal_and_span_the_coordinates():
    spectrum = nagpde.eigs(shape("sphere"), 4, tol=1e-9)
    first = spectrum.eigenfunctions[0]
    modes = np.array([u.values for u in spectrum.eigenfunctions])
    assert np.abs(modes * first.weights @ modes.T - np.eye(4)).max() < 1e-9
    assert np.abs((modes[1:] ** 2).sum(axis=0) - 3 / (4 * np.pi)).max() < 1e-6


def test_horn_torus_has_no_spurious_mode():
    spectrum = nagpde.eigs(shape("horn torus"), 4, tol=1e-6)
    assert spectrum.eigenvalues[0] < 1e-6 and spectrum.eigenvalues[1] > 0.1
    assert np.diff(spectrum.eigenvalues).min() < 1e-6  # a pair that turns about the axis
    mode, value = spectrum.eigenfunctions[3], spectrum.eigenvalues[3]
    energy = mode.weights @ np.nan_to_num(mode.gradient() ** 2).sum(axis=1)
    assert energy == pytest.approx(value, rel=1e-5)


def test_on_a_given_mesh_the_estimate_is_honest():
    spectrum = nagpde.eigs(shape("cardioid"), 5, n=100, order=2)
    error = np.abs(spectrum.eigenvalues - WAVES[:5] * (2 * np.pi / 16) ** 2).max()
    assert error <= spectrum.error_estimate < 2 * error


@pytest.mark.parametrize(("count", "tol"), [(1, 1e-3), (2, 1e-4), (2, 1e-5), (5, 1e-6)])
@pytest.mark.parametrize("free", [False, True])
def test_smooth_elements_do_not_hide_a_re_entrant_corner(count, tol, free):
    """Three quarters of a disc. If one straight side is free, the first mode is like r^(1/3)."""
    orders = (np.arange(1, count + 1) - free / 2) * 2 / 3
    grid = np.arange(0.5, 15, 0.1)
    zeros = [
        optimize.brentq(partial(special.jv, order), left, left + 0.1, xtol=1e-14)
        for order in orders
        for left in grid[:-1][np.diff(np.sign(special.jv(order, grid))) != 0]
    ]
    sector = "x^2 + y^2 <= 1; x >= 0 or y >= 0" if free else "x^2 + y^2 <= 1; abs(x + y) - x + y >= 0"
    spectrum = nagpde.eigs(sector, count, dirichlet={1: 0, 2: 0}, tol=tol)
    assert np.abs(spectrum.eigenvalues - np.sort(zeros)[:count] ** 2).max() <= spectrum.error_estimate
