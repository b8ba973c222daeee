"""The pilot, the forecast of the order, and the estimate that they lead to."""

import gc

import numpy as np
import pytest
import sympy
from reference import quietly, shape
from scipy import sparse

import nagpde
from nagpde.forms import symbols
from nagpde.forms.form import Form, Row
from nagpde.forms.hoisting import hoisted
from nagpde.linalg import multifrontal


@pytest.mark.parametrize("tol", [1e-5, 1e-7])
def test_the_estimate_covers_the_value_at_a_tip(tol):
    f = "x + 2*y + 3*z + x*z + 1"
    u, finer = (nagpde.solve(shape("two drops"), f, tol=own) for own in (tol, tol / 30))
    assert np.abs(np.subtract(u.values_at([0, 0, 0]), finer.values_at([0, 0, 0]))).max() < u.error_estimate


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_mesh_does_not_depend_on_the_size_of_the_data(scale):
    u, v = (nagpde.solve(shape("sphere"), lambda x, y, z, k=k: k * x * y, tol=k * 1e-7) for k in (1, scale))
    assert (u.order, len(u.values)) == (v.order, len(v.values))
    assert np.abs(v.values / scale - v.points[:, 0] * v.points[:, 1] / 7).max() < v.error_estimate / scale


@pytest.mark.parametrize("c, tol", [(1e-7, 1e-4), (1e-4, 1e-5), (1e-2, 1e-4)])
def test_a_small_c_magnifies_no_error_past_the_estimate(c, tol):
    u = nagpde.solve(shape("sphere"), "z", c, exact=f"z/(2 + {c})", tol=tol)
    assert u.max_error <= u.error_estimate <= tol


@pytest.mark.parametrize("symmetric", [True, False])
def test_fronts_in_stages_solve_a_system(symmetric, monkeypatch):
    monkeypatch.setattr(multifrontal, "WORTH_THREADS", 0)
    rng, path = np.random.default_rng(0), sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(24, 24))
    matrix = sparse.kron(sparse.kronsum(path, path), np.ones((4, 4)), format="csr")
    matrix.data = rng.uniform(-1, 1, matrix.nnz)
    matrix = (matrix + symmetric * matrix.T + 40 * sparse.eye_array(matrix.shape[0])).tobsr((4, 4))
    matrix.sort_indices()
    x = rng.standard_normal((matrix.shape[0], 2))
    assert np.abs(multifrontal.Frontal(matrix, symmetric).solve((matrix @ x).T).T - x).max() < 1e-12


@pytest.mark.slow
def test_the_estimate_covers_the_narrow_end_of_an_element_in_a_cusp():
    u, finer = (nagpde.solve(shape("horn torus"), "x", tol=tol) for tol in (1e-7, 3e-9))
    near = np.flatnonzero((np.abs(finer.points[:, 2]) > 0.02) & (np.abs(finer.points[:, 0]) < 0.05))[::7]
    assert np.abs(u(finer.points[near]) - finer.values[near]).max() < u.error_estimate / 1.5


def test_a_solve_that_threads_share_is_the_same(monkeypatch):
    mesh = nagpde.discretize(shape("sphere"), 3000, 6, method="elements")
    alone = mesh.solve("x*y + z").values
    monkeypatch.setattr("nagpde.weak_galerkin.condensation.SHARED", 0)
    assert np.abs(mesh.solve("x*y + z").values - alone).max() < 1e-13


def test_patches_meet_at_the_rim_of_a_cone_with_a_wavy_section():
    """A slit between them shows in no gap, so the estimate would miss it."""
    u = nagpde.solve("x^3 + y^3 + z^3 + (x^2 + y^2 + z^2)^2", exact="sin(x) + y*z + z", tol=1e-8)
    assert u.max_error <= u.error_estimate <= 1e-8


def test_a_drift_on_the_slivers_of_a_turned_cap():
    """Their loads are huge and nearly cancel, which unsymmetric factors must keep."""
    cap = ["(4 - 10*z/3)^2 + (2*y - 8*x/3 - 1/5)^2 + (2*x + 8*y/3 + 7/5)^2 = 1", "2*y - 8*x/3 >= 1/5"]
    exact = "-exp(-37*x/150 + 167*y/75 - 22*z/15 + 2.354)*sin(3.9*x + 2.2*y - 3.5*z + 5.06)"
    b = "331*cos(2*x + 8*y/3 + 7/5)/30, 137*cos(10*z/3 - 4)/15, 37*cos(8*x/3 - 2*y + 1/5)/15"
    shape = nagpde.decompose(cap, seed=2028)
    u = nagpde.solve(shape, c="100/9", b=b, exact=exact, dirichlet="exact", tol=6.7e-8)
    assert u.max_error <= u.error_estimate


@pytest.mark.parametrize(
    "run",
    [
        lambda sphere: nagpde.evolve(
            sphere, equation="dt(u) = lap(u) - u*mean(u)", initial="exp(x)", until=0.1
        ),
        lambda sphere: nagpde.solve(sphere, "exp(x) - u^3", tol=1e-5),
    ],
)
def test_no_state_or_factor_waits_for_the_garbage_collector(run):
    """The command all but turns it off."""
    sphere = shape("sphere")
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        run(sphere)
        gc.collect()
        kinds = {type(own).__name__ for own in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not kinds & {"Fields", "System"}


def test_quotients_in_place_and_time_are_one_datum():
    x, y, t = symbols.coordinate(0), symbols.coordinate(1), symbols.TIME
    source = sum(sympy.sin(k * x + t) / (k + y**2) for k in range(1, 9)) * (1 + x) + x * sympy.cos(t)
    form = hoisted(Form([Row(source=source + symbols.value(0))], [], []), 2)
    assert sorted(len(own.arguments) for own in form.data.values()) == [0, 1]


@pytest.mark.slow
def test_the_pinch_points_of_the_roman_surface_allow_nine_digits():
    """By its symmetry, the six have one value."""
    u = nagpde.solve(
        quietly("x^2*y^2 + y^2*z^2 + z^2*x^2 = x*y*z"), "exp(x^2 + y^2 + z^2) + 9*x*y*z", tol=1e-9
    )
    assert np.ptp(u(np.vstack([np.eye(3), -np.eye(3)]) / 2)) < 2 * u.error_estimate <= 2e-9
