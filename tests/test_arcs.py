"""Curves that are cut by inequalities, or written with roots, abs and quotients."""

import re
from math import acos, asinh, pi, sqrt

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ellipe

import nagpde

CUSP = (13 * sqrt(13) - 8) / 27  # of y^2 = x^3, up to x = 1
LOBE = quad(lambda t: np.hypot(np.cos(t), np.cos(2 * t)), 0, pi)[0]
WITCH = quad(lambda x: np.hypot(1, 2 * x / (1 + x * x) ** 2), -1, 1)[0]

# The length and the boundaries at the ends of each piece.
CASES = {
    "y = x^2; y <= 4": [(2 * sqrt(17) + asinh(4) / 2, (1, 1))],
    "y = 2x; 0 <= x <= 1": [(sqrt(5), (1, 2))],
    "y^2 = x^3; x <= 1": [(2 * CUSP, (1, 1))],
    "y^2 = x^3; x <= 1; y >= 0": [(CUSP, (1, 2))],
    "x^4 - x^2 + y^2; x >= 0": [(LOBE, (1, 1))],
    "x^4 - x^2 + y^2; x*y >= 0": [(LOBE, (1, 1))],
    "x*y = 0; x^2 + y^2 <= 1; x >= 0": [(1, (1, 2)), (2, (1, 1))],
    "x^2 = 2y^2; x^2 + y^2 <= 1; x >= sqrt(2)*y": [(1, (1, 2)), (2, (1, 1))],
    "x^2 + y^2 = 1; x <= 1; y <= 7": [(2 * pi, ())],
    "x^2 + y^2 = 1; x^2 >= 1/4": [(2 * pi / 3, (1, 1))] * 2,
    "x^2 + y^2 = 1; x >= 1 - 1/10^6": [(2 * acos(1 - 1e-6), (1, 1))],
    "x^2 + y^2 = 1; 1/x >= 2": [(pi / 6, (1, 1))] * 2,
    "abs(x) + abs(y) = 1": [(4 * sqrt(2), ())],
    "abs(x) + abs(y) = 1; y <= 1": [(4 * sqrt(2), ())],
    "abs(x) + abs(y) = 1; x >= 0": [(2 * sqrt(2), (1, 1))],
    "abs(abs(x) - 1) + abs(y) = 1": [(8 * sqrt(2), ())],
    "y = sqrt(1 - x^2)": [(pi, (0, 0))],
    "y = x^(3/2); x <= 1": [(CUSP, (0, 1))],
    "x^(2/3) + y^(2/3) = 1": [(6, ())],
    "sqrt(abs(x)) + sqrt(abs(y)) = 1": [(4 + 2 * sqrt(2) * asinh(1), ())],
    "y = 1/(1 + x^2); x^2 <= 1": [(WITCH, (1, 1))],
    "sqrt((x-1)^2 + y^2) + sqrt((x+1)^2 + y^2) = 3": [(6 * ellipe(4 / 9), ())],
}


def outline(shape):
    found = [(p.measure, tuple(sorted(getattr(p, "ends", ())))) for p in shape.pieces]
    return [(pytest.approx(length, rel=1e-10), ends) for length, ends in sorted(found)]


@pytest.mark.parametrize("text", CASES)
def test_pieces(text):
    assert outline(nagpde.decompose(text.split(";"), "x,y")) == CASES[text]


@pytest.mark.parametrize("seed", range(1, len(CASES), 3))
def test_moved_turned_and_scaled(seed):
    text, rng = list(CASES)[seed], np.random.default_rng(seed)
    scale, (a, b) = 10.0 ** (seed % 7 - 3), rng.integers(-50, 50, 2)
    u, v = f"(x/{scale:f} - {a})", f"(y/{scale:f} - {b})"
    images = {"x": f"((3{u} + 4{v})/5)", "y": f"((3{v} - 4{u})/5)"}
    moved = re.sub("[xy]", lambda match: images[match[0]], text)
    expected = [(scale * length, ends) for length, ends in CASES[text]]
    assert outline(nagpde.decompose(moved.split(";"), "x,y", seed=seed)) == expected


def test_space_curves():
    assert outline(nagpde.decompose(["x^2 + y^2 + z^2 = 1", "z = 0", "z >= 0", "x >= 0"])) == [(pi, (2, 2))]
    cubic = nagpde.decompose(["y = x^2", "z = x*y", "x*z = y^2", "x^2 <= 1"])
    assert outline(cubic) == [(quad(lambda t: sqrt(1 + 4 * t**2 + 9 * t**4), -1, 1)[0], (1, 1))]


def test_singular_points_outside_are_dropped():
    assert not nagpde.decompose(["y^2 = x^3", "1 <= x <= 2"]).singular_points
    assert [s.sheets for s in nagpde.decompose("abs(x) + abs(y) = 1").singular_points] == [1] * 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x^2 + y^2 = 1; y <= 5; x >= 2", "region is empty.*inequality 2"),
        ("x^2 + y^2 = 1; x >= 1", "region is empty"),
        ("sqrt(x^2 + y^2) = x/2 - 1", "no real points"),
        ("y = x^2; x >= 0", "only unbounded parts"),
        ("abs(y) = abs(x) + x^2; x^2 <= 1", r"4 branches end at \(0, 0\)"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(nagpde.InputError, match=cause):
        nagpde.decompose(text.split(";"))


@pytest.mark.parametrize(
    "text", ["q = p^2", "(p - 7000)*(q + 300) = 1/100", "q^2 = 10^6 p^3", "q = abs(p)", "p + 2q = 100"]
)
def test_the_suggested_ball_makes_it_solvable(text):
    with pytest.raises(nagpde.InputError, match="unbounded") as caught:
        nagpde.decompose(text)
    pieces = nagpde.decompose([text, str(caught.value).split('"')[1]]).pieces
    assert {piece.boundaries for piece in pieces} == {frozenset([1])}


@pytest.mark.parametrize("text", ["x^4 - x^2 + y^2; x >= 0", "abs(x) + abs(y) = 1"])
def test_stored_and_drawn(text, tmp_path):
    shape = nagpde.decompose(text.split(";"))
    shape.save(tmp_path / "arc.nag")
    (piece,), (again,) = shape.pieces, nagpde.load(tmp_path / "arc.nag").pieces
    assert (again.kind, again.boundaries, again.measure) == (piece.kind, piece.boundaries, piece.measure)
    assert len(again.sites_at(0)) == 1 + again.euler_characteristic
    counts = shape.cells.counts
    assert counts["vertices"] == counts["edges"]  # the lobe's ends are one point
    labels = [line.get_label() for line in shape.plot().axes[0].lines]
    assert ("end" in labels) == bool(piece.boundaries)
