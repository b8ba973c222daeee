import numpy as np
import pytest
from reference import shape

import nagpde
from nagpde.linalg.anderson import Anderson
from nagpde.linalg.lanczos import dominant

DEGREES = np.arange(50)
SPHERE = np.repeat(DEGREES * (DEGREES + 1), 2 * DEGREES + 1)


def check(found, known, tol):
    assert np.abs(found.eigenvalues - known).max() <= found.error_estimate <= tol


@pytest.mark.parametrize("seed", range(3))
def test_lanczos_finds_every_copy_of_an_eigenvalue(seed):
    rng = np.random.default_rng(seed)
    wanted = np.repeat(rng.choice([-1, 1], 3) * rng.uniform(1.1, 9, 3), [1, 4, 30])
    values = np.append(wanted, 0.9 / np.arange(1, 900))
    vectors, _ = dominant(lambda x: x * values, len(values), len(wanted), 1e-7)
    assert np.abs(np.sort(vectors**2 @ values) - np.sort(wanted)).max() < 1e-10


def test_anderson_acceleration_solves_a_small_linear_system():
    rng, anderson, x = np.random.default_rng(0), Anderson(), np.zeros(3)
    matrix, load = rng.standard_normal((3, 3)), rng.standard_normal(3)
    for _ in range(5):
        x = anderson.mixed(x - (matrix @ x - load), matrix @ x - load)
    assert np.abs(matrix @ x - load).max() < 1e-8


def test_many_modes_of_a_curve_with_cusps_are_orthonormal():
    found = nagpde.eigs(shape("astroid"), 130, tol=1e-6)
    check(found, (np.arange(1, 131) // 2 * np.pi / 3) ** 2, 1e-6)
    modes = np.array([u.values for u in found.eigenfunctions])
    assert np.abs(modes * found.eigenfunctions[0].weights @ modes.T - np.eye(130)).max() < 1e-9


def test_the_count_may_end_inside_a_multiple_eigenvalue():
    check(nagpde.eigs(shape("sphere"), 55, tol=1e-3), SPHERE[:55], 1e-3)


def test_many_near_a_value():
    known = (np.pi * np.arange(1, 200)) ** 2
    known = np.sort(known[np.argsort(np.abs(known - 5e4))[:45]])
    check(nagpde.eigs(["y = 0", "0 <= x <= 1"], 45, dirichlet=0, near=5e4, tol=1e-5), known, 1e-5)


def test_a_deep_well_holds_many():
    found = nagpde.eigs(["y = 0", "-20 <= x <= 20"], 50, c="x^2", tol=1e-7)
    check(found, 2 * np.arange(50) + 1, 1e-7)


def test_one_far_below_the_others():
    found = nagpde.eigs(["y = 0", "0 <= x <= 1"], 41, dirichlet={1: 0}, robin={2: -300}, tol=1e-4)
    assert abs(found.eigenvalues[0] + 300**2) < 1e-4
    k = np.sqrt(found.eigenvalues[1:])
    assert np.abs(np.arctan(k / 300) + np.pi * np.arange(1, 41) - k).max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "known", "tol"), [("sphere", SPHERE[:1000], 1e-4), ("Clifford torus", None, 1e-6)]
)
def test_hundreds_on_a_surface(name, known, tol):
    if known is None:
        known = np.sort(np.add.outer(*[np.arange(-12, 13) ** 2] * 2).ravel())[:200]
    check(nagpde.eigs(shape(name), len(known), tol=tol), known, tol)


@pytest.mark.slow
def test_the_most_that_are_allowed():
    check(nagpde.eigs("x^2 + y^2 = 1", 2000, tol=1e-5), (np.arange(1, 2001) // 2) ** 2, 1e-5)


def test_a_wide_range_of_an_unsymmetric_problem():
    found = nagpde.eigs("x^2 + y^2 = 1", 45, equation="lap(lap(u)) = lambda*u", tol=1e-3)
    check(found, (np.arange(1, 46) // 2) ** 4, 1e-3)


def test_a_subspace_grows_past_a_cluster():
    found = nagpde.eigs(shape("sphere"), 1, near=55, n=3000, order=8)
    assert abs(found.eigenvalues[0] - 56) <= found.error_estimate < 1e-4
