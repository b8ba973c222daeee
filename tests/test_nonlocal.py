"""Integrals of the unknowns in essential conditions, and the eigenvalues that integrals move far."""

import numpy as np
import pytest
from scipy.optimize import brentq

import nagpde


@pytest.fixture(scope="module")
def segment():
    return nagpde.decompose(["y = 0", "x^2 <= 1"], seed=1)


@pytest.fixture(scope="module")
def circle():
    return nagpde.decompose("x^2 + y^2 = 1", seed=1)


def test_boundary_values_from_an_integral(segment):
    u = nagpde.solve(segment, equation="-lap(u) + u = 1", boundary="u = mean(u)/2", tol=1e-10)
    assert u.values == pytest.approx(1 - np.cosh(u.points[:, 0]) / (2 * np.cosh(1) - np.sinh(1)), abs=1e-10)


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("-lap(u) - 10000*mean(u) = lambda*u", [-10000, 1, 1]),
        ("-lap(u) + 1000*mean(u) = lambda*u", [1, 1, 4]),
        ("-lap(u) + 20*y*mean(u) = lambda*u", [0, 1, 1]),
        ("-lap(u) + 30*I*mean(u) = lambda*u", [30j, 1, 1]),
        ("-lap(u) - 100*(x*mean(x*u) + y*mean(y*u)) = lambda*u", [-49, -49, 0]),
        ("-lap(u) + 100*(x*mean(y*u) - y*mean(x*u)) = lambda*u", [0, 1 - 50j, 1 + 50j]),
        ("-lap(u) + u = lambda*(u - 101/100*mean(u))", [-100, 2, 2]),
    ],
)
def test_outlying_eigenvalues(circle, equation, expected):
    assert nagpde.eigs(circle, equation=equation, k=3, tol=1e-7).eigenvalues == pytest.approx(
        expected, abs=1e-7
    )


@pytest.mark.parametrize(("boundary", "power"), [("dn(u) = 5*integ(u, 1)", 1), ("u = 10*mean(u)", -1)])
def test_an_outlier_from_the_boundary(segment, boundary, power):
    """Its mode is cosh(k x)."""
    k = brentq(lambda k: k * np.tanh(k) ** power - 10, 1, 20, xtol=1e-14)
    found = nagpde.eigs(segment, equation="-lap(u) = lambda*u", boundary=boundary, k=2, tol=1e-8)
    assert found.eigenvalues[0] == pytest.approx(-(k**2), abs=1e-8)
    mode = found.eigenfunctions[0]
    assert mode.values / mode.values.max() == pytest.approx(
        np.cosh(k * mode.points[:, 0]) / np.cosh(k * mode.points[:, 0]).max(), abs=1e-5
    )


def test_a_constant_that_cancels_in_an_integral_is_free(circle):
    density = "exp(#)/integ(exp(#))"
    equation = f"-lap(u) - {density.replace('#', 'u')} = x - {density.replace('#', 'x')}"
    assert nagpde.solve(circle, equation=equation, exact="x", tol=1e-9).max_error < 1e-9
