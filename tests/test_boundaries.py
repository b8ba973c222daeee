"""Regions of surfaces and of the plane, and their boundary conditions."""

import json
from functools import cache

import numpy as np
import pytest
from click.testing import CliRunner
from reference import quietly
from scipy import optimize, special
from scipy.sparse.linalg import eigsh

import nagpde
from nagpde.cli import main

TUBE = "x^2 + y^2 = 1; 0 <= z <= 1"
SQUARE = "0 <= x <= 1; 0 <= y <= 1"


@cache
def region(text):
    return quietly(text.split(";"))


@pytest.mark.parametrize(
    ("text", "dirichlet", "values"),
    [
        ("x^2 + y^2 + z^2 = 1; z >= 0", 0, [2, 6, 6, 12, 12, 12]),
        ("x^2 + y^2 + z^2 = 1; z >= 0", None, [0, 2, 2, 6, 6, 6]),
        ("z = sqrt(1 - x^2 - y^2)", 0, [2, 6, 6]),
        ("x^2 + y^2 + z^2 = 1; x >= 0; y >= 0; z >= 0", 0, [12, 30, 30, 56]),
        ("x^2 + y^2 <= 1", 0, [special.jn_zeros(k, 1)[0] ** 2 for k in (0, 1, 1, 2)]),
        (SQUARE, {1: 0}, np.pi**2 * np.array([0.25, 1.25, 2.25])),
    ],
)
def test_eigenvalues(text, dirichlet, values):
    spectrum = nagpde.eigs(region(text), len(values), tol=1e-6, dirichlet=dirichlet)
    assert spectrum.eigenvalues == pytest.approx(values, abs=spectrum.error_estimate + 1e-12)


def test_three_kinds_of_data_from_the_command(tmp_path):
    region(TUBE).save(tmp_path / "tube.nag")
    words = [
        "-f",
        "x*exp(z)",
        "--dirichlet",
        "1:x",
        "--robin",
        "2:3",
        "--neumann",
        "2:4*x*exp(1)",
        "--tol",
        "1e-6",
    ]
    done = CliRunner().invoke(main, ["solve", str(tmp_path / "tube.nag"), *words, "--at", "1,0,1", "--json"])
    assert json.loads(done.stdout)["at"][0]["values"] == pytest.approx([np.e], abs=1e-6)


@pytest.mark.parametrize(
    "conditions",
    [{}, {"dirichlet": "exact"}, {"dirichlet": {1: "exact"}, "robin": {4: "1 + x"}}, {"neumann": "3:-x"}],
)
def test_exact_supplies_what_is_missing(conditions):
    u = nagpde.solve(region(SQUARE), exact="exp(x)*cos(y) + x*y", a="1 + y", b="y,-x", tol=1e-7, **conditions)
    assert u.max_error <= u.error_estimate <= 1e-7
    assert u.gradient([0.3, 0]) == pytest.approx([np.exp(0.3), 0.3], abs=1e-4)


def test_tolerance_holds_where_the_condition_changes():
    # On a half disc, sqrt(r) cos(angle / 2) is held on one radius and has no flux through the other.
    slit = region("x^2 + y^2 <= 1; y + abs(x) + x >= 0; y + abs(x) - x >= 0")
    assert slit.pieces[0].boundaries == {1, 2, 3}
    root = "sqrt((sqrt(x^2 + y^2) + x)/2)"
    u = nagpde.solve(slit, 0, 0, dirichlet={1: root, 2: 0}, tol=1e-6)
    for x, y in [(0, 0), (1e-6, 0), (-1e-4, 1e-4), (0.3, 0.4)]:
        assert u([x, y]) == pytest.approx(np.sqrt((np.hypot(x, y) + x) / 2), abs=1e-6)


def test_reentrant_corner():
    shape = region("x^2 + y^2 <= 1; abs(x + y) - x + y >= 0")  # all but the quadrant x > 0 > y
    assert shape.pieces[0].measure == pytest.approx(0.75 * np.pi)
    order = 2 / 3
    first = np.array([3.0, 3.7])
    for _ in range(50):
        middle = first.mean()
        first[int(special.jv(order, middle) < 0)] = middle
    spectrum = nagpde.eigs(shape, 1, tol=1e-6, dirichlet=0)
    assert spectrum.eigenvalues[0] == pytest.approx(first[0] ** 2, abs=spectrum.error_estimate)


@pytest.mark.parametrize(
    ("text", "area", "characteristic"),
    [
        ("abs(x) + abs(y) + abs(z) = 1", 4 * 3**0.5, 2),
        ("(sqrt(x^2 + y^2) - 2)^2 + z^2 = 1", 8 * np.pi**2, 0),
        ("z = sqrt(x^2 + y^2); z <= 1", 2**0.5 * np.pi, 1),
        ("x^2 + y^2 + z^2 = 1; z <= 5; z <= 1", 4 * np.pi, 2),
        ("1/4 <= x^2 + y^2 <= 1", 0.75 * np.pi, 0),
    ],
)
def test_area_and_topology(text, area, characteristic):
    (piece,) = region(text).pieces
    assert (piece.measure, piece.euler_characteristic) == (pytest.approx(area, rel=1e-7), characteristic)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x^2 + y^2 + z^2 = 1; z >= 2", "empty"),
        ("z = x*y; z <= 1", "unbounded.*such as"),
        ("x + y <= 1", "unbounded"),
        ("x^2 + y^2 + z^2 <= 1", "dimension 3"),
    ],
)
def test_bad_region(text, words):
    with pytest.raises(nagpde.InputError, match=words):
        region(text)


def test_refusal_of_an_unbounded_surface_shows_a_cure():
    with pytest.raises(nagpde.InputError, match="such as") as refusal:
        quietly("x^2 + y^2 - z^2 = 1")
    (piece,) = quietly(["x^2 + y^2 - z^2 = 1", str(refusal.value).split('"')[1]]).pieces
    assert piece.euler_characteristic == 0


@pytest.mark.parametrize(
    ("text", "conditions", "words"),
    [
        (TUBE, {"dirichlet": "3:0"}, "no boundary 3: the inequalities count from 1 to 2"),
        (TUBE + "; x <= 7", {"neumann": {3: 1}}, "inequality 3 cuts nothing"),
        (TUBE, {"dirichlet": "1:0", "neumann": "1:1"}, "boundary 1 has two conditions"),
        (TUBE, {"dirichlet": ["2:0", "2:1"]}, "boundary 2 has two dirichlet"),
        (TUBE, {"dirichlet": 0, "robin": 1}, "two conditions"),
        (TUBE, {"dirichlet": "exact"}, "none is given"),
        (TUBE, {"dirichlet": "log(z - 1/2)"}, "dirichlet data is not finite"),
        (TUBE, {"c": 0, "neumann": 1}, "must integrate to zero"),
        ("x^2 + y^2 + z^2 = 1", {"dirichlet": 0}, "needs a boundary"),
    ],
)
def test_bad_condition(text, conditions, words):
    with pytest.raises(nagpde.InputError, match=words):
        nagpde.solve(region(text), "x", tol=1e-4, **conditions)


def test_jump_in_the_dirichlet_data_is_named():
    with pytest.raises(nagpde.ToleranceError, match="jump") as missed:
        nagpde.solve(region(SQUARE), 0, 0, dirichlet={None: 0, 4: 1}, tol=1e-4)
    assert missed.value.result([0.5, 0.5]) == pytest.approx(0.25, abs=1e-4)


def test_symmetric_matrices():
    mesh = nagpde.discretize(region("x^2 + y^2 + z^2 = 1; z >= 0"), 1500, method="elements")
    stiffness, mass = mesh.stiffness, mesh.mass
    assert abs(stiffness - stiffness.T).max() == 0 and mass.diagonal().min() > 0
    assert np.sort(eigsh(stiffness, 4, mass, sigma=-1)[0]) == pytest.approx([0, 2, 2, 6], abs=1e-6)


def test_jump_in_a_coefficient_does_not_escape_the_estimate_of_eigenvalues():
    j = 0.3137
    known = optimize.brentq(
        lambda v: v**0.5 * np.tan(v**0.5 * j) - (50 - v) ** 0.5 * np.tanh((50 - v) ** 0.5 * (1 - j)), 1, 25
    )
    spectrum = nagpde.eigs(region("y = 0; 0 <= x <= 1"), 1, c=f"where(x > {j}, 50, 0)", tol=1e-8)
    assert spectrum.eigenvalues[0] == pytest.approx(known, abs=spectrum.error_estimate + 1e-11)


def test_eigenvalues_find_a_narrow_well():
    # A well this shallow lowers the constant mode by its integral, to first order.
    spectrum = nagpde.eigs(region(SQUARE), 1, c="-30*exp(-((x - 0.31)^2 + (y - 0.43)^2)/0.004^2)", tol=1e-6)
    assert spectrum.eigenvalues[0] == pytest.approx(-30 * np.pi * 0.004**2, abs=1e-5)


def test_kink_in_the_data_does_not_escape_the_estimate():
    j = 0.3137
    u = nagpde.solve(region(SQUARE), f"abs(x - {j}) - {(j**2 + (1 - j) ** 2) / 2}", 0, tol=1e-6)
    x = u.points[:, 0]
    known = -(np.abs(x - j) ** 3) / 6 + (j**2 + (1 - j) ** 2) * x**2 / 4 - j**2 * x / 2
    assert np.ptp(u.values - known) / 2 <= u.error_estimate <= 1e-6
