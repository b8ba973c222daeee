"""Integrals and extremes with their estimates, and functions that compose."""

import copy
import json
from functools import cache
from math import pi

import manufactured
import numpy as np
import pytest
from click.testing import CliRunner

import nagpde
from nagpde.cli import main

TEXTS = {
    "circle": "x^2 + y^2 = 1",
    "two": "((x-2)^2 + y^2 - 1)*((x+2)^2 + y^2 - 1/4)",
    "cusp": "(x^2 + y^2 - x)^2 = x^2 + y^2",
    "tilted": "x^2 + y^2 + z^2 = 5; z = 1; (x^2 + y^2 - 4)*x = 0",
    "sphere": "x^2 + y^2 + z^2 = 1",
    "cap": "x^2 + y^2 + z^2 = 1; z >= 0",
    "slanted": "x^2 + y^2 + z^2 = 1; z - x/3 >= 0",
    "cone": "x^2 + y^2 = z^2 - z^4",
    "square": "x^2 <= 1; y^2 <= 1",
    "flat torus": "x^2 + y^2 = 1; z^2 + w^2 = 1",
}
shape = cache(lambda name: nagpde.decompose(TEXTS[name]))
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "text", "true"),
    [
        ("two", "mean((x - mean(x))^2)", 32 / 9 + 3 / 8),
        ("cusp", "integ(abs(mean_curvature))", 3 * pi),
        ("cusp", "min(x)", -1 / 4),
        ("tilted", "max(mean_curvature)", 1 / 2),
        ("circle", "integ(exp(-1e8*((x - 0.6)^2 + (y - 0.8)^2)))", pi**0.5 * 1e-4),
        ("circle", "max(x + 3*exp(-1e8*((x - 0.6)^2 + (y - 0.8)^2)))", 3.6 + 0.64 / 12e8),
        ("sphere", "integ(exp(I*z))", 4 * pi * np.sin(1)),
        ("sphere", "integ(dot([x, y, z], normal))/integ(gauss_curvature)", 1),
        ("cap", "integ(dn(z), 1) - integ(lap(z))", 0),
        ("slanted", "integ(dn(exp(x)), 1) - integ(lap(exp(x)))", 0),
        ("square", "integ(1/sqrt(1.000001 - x))", 4 * (2.000001**0.5 - 1e-3)),
        pytest.param("cone", "integ(gauss_curvature)", 4 * pi * (1 + 0.5**0.5), marks=slow),
        pytest.param("sphere", "integ(where(z > 1/2, 1, 0))", pi, marks=slow),
        pytest.param("flat torus", "max(mean_curvature) + integ(gauss_curvature^2)", 0.5**0.5, marks=slow),
    ],
)
def test_quantities_of_shapes(name, text, true):
    found = shape(name).compute(text, tol=1e-8)
    assert abs(found.value - true) <= found.error_estimate + 1e-12 <= 1.001e-8


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("cusp", "integ(mean_curvature^2)", r"not integrable near \(0, 0\)"),
        ("cusp", "max(abs(mean_curvature))", "no bound"),
        ("square", "max(-log(1 - x))", "no bound"),
        ("circle", "x + integ(1)", "varies over the shape"),
        ("circle", "integ(sqrt(x))", "not finite, or not real"),
        ("circle", "integ(1, 1)", "no boundary 1"),
        ("circle", "integ(gauss_curvature)", "for surfaces"),
    ],
)
def test_what_has_no_value(name, text, cause):
    with pytest.raises(nagpde.InputError, match=cause):
        shape(name).compute(text)


def test_torsion_of_a_hemisphere(tmp_path):
    true = {"max(u)": np.log(2), "min(u)": 0, "integ(dn(u), 1)": -2 * pi, "mean(u)": np.log(4) - 1}
    u = nagpde.solve(shape("cap"), 1, 0, dirichlet=0, tol=1e-7, compute=list(true))
    u.save(tmp_path / "u.npz")
    assert max(own.error_estimate for own in u.computed) <= 1e-7 and "0 <= u <= 0.693147" in repr(u)
    for found in (
        u.computed,
        copy.deepcopy(u).compute(*true),
        nagpde.compute(tmp_path / "u.npz", *true),
    ):
        assert all(
            abs(own.value - value) <= own.error_estimate < 1e-3 for own, value in zip(found, true.values())
        )
    assert u.computed[0].point == pytest.approx([0, 0, 1], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("arc", 10),
        *(pytest.param(name, seed, marks=slow) for name in manufactured.SHAPES for seed in (5,)),
    ],
)
def test_estimates_bound_the_errors(name, seed):
    case = manufactured.case(name, seed)
    texts = ["max(re(#))", "integ(x*#^2)", "integ(norm(grad(#))^2)"]
    texts += ["integ((2 + x)*dn(#), 1)"] * (name in ("arc", "region"))
    u = case.run(1e-4, compute=[own.replace("#", "u") for own in texts])
    let = {"t": 0.3} | {"g": case.keywords["let"]["g"]}
    true = case.shape.compute([own.replace("#", "g") for own in texts], let=let, tol=1e-9)
    for found, exact in zip(u.computed, true):
        assert abs(found.value - exact.value) <= found.error_estimate + exact.error_estimate <= 1.001e-4


@slow
@pytest.mark.parametrize("tol", [1e-1, 1e-3])
def test_no_maximum_at_a_point_source(tol, tmp_path):
    u = nagpde.solve(shape("sphere"), equation="u - lap(u) = delta(0, 0, 1)", tol=tol)
    u.save(tmp_path / "u.npz")
    for source in u, tmp_path / "u.npz":
        largest, least = nagpde.compute(source, "max(u)", "min(u)")
        assert largest.error_estimate == np.inf and least.error_estimate < 2 * tol


@slow
@pytest.mark.parametrize("strength", [1e-3, -1e-3, 1e-5, -1e-5])
def test_no_extreme_at_a_weak_point_source(strength):
    u = nagpde.solve(shape("sphere"), equation=f"u - lap(u) = {strength}*delta(0.6, 0.8, 0) - z", tol=1e-4)
    bounded = [own.error_estimate < 1e-3 for own in u.compute("max(u)", "min(u)")]
    assert bounded == [strength < 0, strength > 0]


def test_quantities_across_coupled_pieces():
    u = nagpde.solve(shape("two"), equation="u - lap(u) + mean(u) = x", tol=1e-8, compute="mean(u)")
    assert abs(u.computed[0].value - 1 / 3) <= u.computed[0].error_estimate <= 1e-8


def test_functions_compose_across_meshes(tmp_path):
    u = nagpde.solve(shape("circle"), "2x", tol=1e-10)
    v = nagpde.solve(nagpde.decompose(TEXTS["circle"], seed=3), "2y", method="elements", tol=1e-10)
    assert np.array_equal((2 * u - u / 2 + 1).values, 2 * u.values - u.values / 2 + 1)
    w, point = np.sin(30 * u * v) + 2**v / (3 - u), np.array([0.6, 0.8])
    assert abs(w(point) - np.sin(14.4) - 2**0.8 / 2.4) <= w.error_estimate < 1e-6
    w.save(tmp_path / "w.npz")
    assert nagpde.load(tmp_path / "w.npz")(point) == pytest.approx(w(point), abs=1e-13)
    assert nagpde.solve(shape("circle"), 5 * u * v, exact="x*y", tol=1e-8).max_error < 1e-7
    turn = u + 1j * v
    assert (turn * turn.conjugate()).real.min() == pytest.approx(1, abs=1e-8)
    assert np.max(u + v) == pytest.approx(2**0.5, abs=1e-9) and u.argmin() == pytest.approx([-1, 0], abs=1e-4)
    assert [u.norm(), u.norm(1), turn.norm(np.inf)] == pytest.approx([pi**0.5, 4, 1], abs=1e-7)
    assert sorted(line[0, 1] for line in u.contours(0.6)) == pytest.approx([-0.8, 0.8], abs=1e-8)
    with pytest.raises(nagpde.InputError, match="not finite, or not real"):
        np.sqrt(u)
    with pytest.raises(nagpde.InputError, match="another shape"):
        u + nagpde.solve(shape("cusp"), 1)
    assert "<img" in u._repr_html_() and "&lt;= u" in u._repr_html_()


def test_lines():
    u = nagpde.solve(shape("square"), exact="x^2 + 2y^2", tol=1e-8)
    (ring,), corners = u.contours(0.5), u.contours(2.5)
    assert np.array_equal(ring[0], ring[-1]) and ring**2 @ [1, 2] == pytest.approx(0.5, abs=1e-7)
    assert abs(np.linalg.det(np.dstack([ring[:-1], ring[1:]])).sum()) == pytest.approx(pi / 2**0.5, rel=1e-2)
    assert len(corners) == 4 and all(
        np.abs(line[[0, -1]]).max(axis=1) == pytest.approx(1) for line in corners
    )
    sides, (middle,) = u.on_boundary(1), u.section([0, 0], [0, 1])
    assert len(sides) == 2 and not u.contours(4)
    for line in (*sides, middle):
        assert line.distances[-1] == pytest.approx(2) and line.values == pytest.approx(
            line.points**2 @ [1, 2], abs=1e-7
        )


def test_commands(tmp_path):
    def run(*words):
        return CliRunner().invoke(main, list(map(str, words)))

    heat = [
        "evolve",
        TEXTS["circle"],
        "-c",
        "0",
        "--initial",
        "u = x",
        "--until",
        "1",
        "--frames",
        "3",
        "--tol",
        "1e-7",
    ]
    more = ["--compute", "integ(u^2)", "--compute", "max(dt(u))", "-o", tmp_path / "u.npz", "--json"]
    report = json.loads(run(*heat, *more, "--history", tmp_path / "h.csv").stdout)
    norms, rates = zip(*([own["value"] for own in frame["computed"]] for frame in report["frames"]))
    assert norms == pytest.approx(pi * np.exp([0, -1, -2]), abs=1e-7) and rates[0] is None
    assert report["computed"][1]["value"] == pytest.approx(np.exp(-1), abs=1e-7)
    assert np.loadtxt(tmp_path / "h.csv", delimiter=",", skiprows=1)[:, 1] == pytest.approx(norms)
    done = run("compute", tmp_path / "u.npz", "max(u*exp(t))", "--json")
    assert json.loads(done.stdout)["computed"][0]["value"] == pytest.approx(1, abs=1e-6)
    done = run("compute", tmp_path / "u.npz", "max(dt(u))", "--json")
    assert json.loads(done.stdout)["computed"][0]["value"] == pytest.approx(np.exp(-1), abs=1e-7)
    done = run("compute", tmp_path / "u.npz", "1e9*integ(u^2)", "--tol", "1e-9")
    assert done.exit_code == 1 and "was not met" in done.stderr and "integ(u^2) =" in done.stdout


@pytest.mark.parametrize(
    ("problem", "quantities"),
    [
        ({"f": 1, "c": 0, "dirichlet": 0, "tol": 1e-4}, ["integ(dn(u), 1)", "integ(u)", "max(u)"]),
        ({"f": "x", "a": "2 + x", "dirichlet": 0, "n": 900}, ["integ(x*dn(u), 1)"]),
        ({"equation": "I*dt(u) = lap(u)", "initial": "1 + z", "until": 0.01, "n": 900}, ["integ(z*dt(u))"]),
        ({"f": [1, "u"], "unknowns": "u,v", "dirichlet": 0, "tol": 1e-3}, ["integ(dn(v), 1)"]),
    ],
)
def test_a_saved_result_keeps_its_fluxes_rates_and_estimates(problem, quantities, tmp_path):
    u = (nagpde.evolve if "until" in problem else nagpde.solve)(["x^2 + y^2 + z^2 = 1", "z >= 0"], **problem)
    u.save(tmp_path / "u.npz")
    nagpde.load(tmp_path / "u.npz").save(tmp_path / "again.npz")
    for live, kept in zip(u.compute(quantities), nagpde.compute(tmp_path / "again.npz", quantities)):
        assert kept.value == pytest.approx(live.value, abs=1e-12)
        assert kept.error_estimate == pytest.approx(live.error_estimate, rel=0.5)
