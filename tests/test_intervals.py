"""Elements on arcs and loops. In arc length the equation is that of a straight segment."""

import pickle
from functools import cache

import numpy as np
import pytest

import nagpde


@cache
def shape(text):
    return nagpde.decompose(text.split(";"))


def along(piece, count=41):
    """Positions and points, with none at a crossing."""
    positions = np.linspace(0, piece.measure, count)
    return positions, piece.origin + piece.points(positions)


ARCS = [
    "y = x^2; y <= 4",
    "y^2 = x^3; x <= 1",
    "y^7 = x^9; x^2 <= 1",
    "y^5 = x^7; 0 <= x <= 1",
    "y^2 = x^3; x <= 1; y >= -1e-12",
    "y = abs(x); y <= 1",
]


@pytest.mark.parametrize("text", ARCS)
def test_held_ends(text):
    (piece,) = shape(text).pieces
    s, points = along(piece)
    u = nagpde.solve(shape(text), 1, dirichlet=3, tol=1e-10)
    exact = 1 + 2 * np.cosh(s - piece.measure / 2) / np.cosh(piece.measure / 2)
    assert np.abs(u(points) - exact).max() < min(1e-10, u.error_estimate + 1e-13)


@pytest.mark.parametrize("text", [*ARCS, "abs(x) + abs(y) = 1", "x^(2/3) + y^(2/3) = 1"])
def test_eigenvalues(text):
    (piece,) = shape(text).pieces
    waves = np.arange(7) if piece.boundaries else (np.arange(7) + 1) // 2 * 2
    found = nagpde.eigs(shape(text), 7, tol=1e-8, method="elements")
    assert found.eigenvalues == pytest.approx((np.pi * waves / piece.measure) ** 2, abs=1e-8)


def test_each_end_has_its_own_condition():
    segment = shape("y = 0; 0 <= x <= 1")
    data = {"dirichlet": {1: 1}, "robin": {2: 3}, "neumann": {2: "5*exp(1)"}}
    u = nagpde.solve(segment, "(2 - x)*exp(x)", a="1 + x", b=["3", "7"], tol=1e-11, **data)
    assert np.abs(u.values - np.exp(u.points[:, 0])).max() < 1e-11


@pytest.mark.parametrize(
    ("text", "pins"),
    [
        ("x^4 - x^2 + y^2", {}),
        ("x^4 - x^2 + y^2", {(0, 0): 2, (0.6, 0.48): -1}),
        ("(x^2 + y^2)^2 + 4x(x^2 + y^2) - 4y^2", {(0, 0): 1}),
    ],
)
def test_the_methods_agree_on_loops(text, pins):
    points = along(shape(text).pieces[0], 24)[1][1:-1]
    u, v = (
        nagpde.solve(shape(text), "exp(x) + x*y", pins=pins, tol=1e-10, method=method)
        for method in ("elements", "differences")
    )
    for point in [*points, (0, 0)]:
        assert u.values_at(point) == pytest.approx(v.values_at(point), abs=2e-10)


@pytest.mark.parametrize("seed", range(8))
def test_a_jump_in_the_data_is_resolved(seed):
    jump, x = np.random.default_rng(seed).random(), np.linspace(0, 1, 101)
    u = nagpde.solve(shape("y = 0; 0 <= x <= 1"), f"sign(x - {jump!r})", 0, dirichlet=0, tol=1e-9)
    primitive = -(x - jump) * np.abs(x - jump) / 2
    exact = primitive - (1 - x) * primitive[0] - x * primitive[-1]
    assert np.abs(u(np.outer(x, [1, 0])) - exact).max() < 1e-9


def test_two_values_for_one_pin():
    with pytest.raises(nagpde.InputError, match="pinned to both"):
        nagpde.solve(shape(ARCS[0]), 1, pins=[((1, 1), 0), ((1, 1), 2)])
    with pytest.raises(nagpde.InputError, match="both a pin and"):
        nagpde.solve(shape(ARCS[0]), 1, pins={(2, 4): 1}, dirichlet=0)


def test_results_are_kept(tmp_path):
    u = nagpde.solve(shape(ARCS[1]), "abs(x - 1/3)", pins={(0.25, 0.125): 2}, tol=1e-8)
    u.save(tmp_path / "u.npz")
    for again in nagpde.load(tmp_path / "u.npz"), pickle.loads(pickle.dumps(u)):  # noqa: S301
        assert again([[0.25, 0.125], [1, -1]]) == pytest.approx([2, u.values_at((1, -1))[0]], abs=1e-8)
    assert len(u.cells) == len(u.values) - 1


def test_a_given_mesh_converges_at_its_order():
    table = nagpde.converge(shape(ARCS[0]), exact="sin(x) + y", sizes=[200, 800], order=4)
    assert table.errors[1] < table.errors[0] / 4**3.5
