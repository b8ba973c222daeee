"""A short pass of every command, which `make versions` repeats with the lowest allowed dependencies."""

import json
import math
from pathlib import Path

import pytest
from click.testing import CliRunner

from nagpde.cli import main

SPHERE = "x^2 + y^2 + z^2 = 1"
HORN = "(x^2 + y^2 + z^2)^2 = 4(x^2 + y^2)"
ONCE = {  # each command, and the numbers that its report must hold
    "decompose": (["x^2 + y^2 = 1"], "pieces/0/measure", 2 * math.pi),
    "solve": (["x^2 + y^2 = 1", "-f", "x", "--at", "1,0", "--tol", "1e-8"], "at/0/values/0", 0.5),
    "evolve": (
        [SPHERE, "-c", "0", "--initial", "z", "--until", "1", "--at", "0,0,1", "--tol", "1e-5"],
        "at/0/values/0",
        math.exp(-2),
    ),
    "eigs": ([SPHERE, "z >= 0", "-k", "3", "--dirichlet", "0", "--tol", "1e-5"], "eigenvalues/2", 6),
    "compute": ([SPHERE, "integ(gauss_curvature)", "--tol", "1e-6"], "computed/0/value", 4 * math.pi),
    "parametric": (["cos(t)", "sin(t)", "-f", "x", "--exact", "x/2"], "max_error", 0),
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NAGPDE_DEBUG", "1")

    def command(*words):
        done = CliRunner().invoke(main, words, catch_exceptions=False)
        assert (done.exit_code, done.stderr) == (0, "")
        return json.loads(done.stdout) if "--json" in words else done.stdout

    return command


def outputs(*names):
    return [word for name in names for word in ("-o", name)]


@pytest.mark.parametrize("command", ONCE)
def test_a_known_number(run, command):
    words, keys, expected = ONCE[command]
    found = run(command, *words, "--json")
    for key in keys.split("/"):
        found = found[int(key) if key.isdigit() else key]
    assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("method", ["differences", "elements"])
def test_a_singular_surface_saved_and_drawn(run, method):
    run("decompose", HORN, "-o", "horn.nag")
    names = [f"u.{suffix}" for suffix in ("npz", "vtu", "ply", "obj", "csv", "html")]
    words = "-f", "z", "--tol", "1e-4", "--at", "0,0,0", "--method", method, "--json"
    found = run("solve", "horn.nag", *words, *outputs(*names))
    assert found["at"][0]["values"] == pytest.approx([-0.582376, 0.582376], abs=1e-4)
    run("plot", "u.npz" if method == "elements" else "horn.nag", "-o", "u.png")
    assert all(Path(name).stat().st_size > 1000 for name in [*names, "u.png"])


def test_a_nonlinear_system_in_time(run):
    words = "--unknowns", "u,v", "-f", "-u^2", "-f", "u^2", "-c", "0", "--initial", "1", "--until", "1"
    names = outputs("u.gif", "u.xdmf", "u.pvd", "u.pdf")
    found = run("evolve", "x^4 - x^2 + y^2", *words, "--frames", "2", "--at", "1,0", *names, "--json")
    assert found["at"][0]["values"] == {
        "u": [pytest.approx(0.5, abs=1e-4)],
        "v": [pytest.approx(1.5, abs=1e-4)],
    }


def test_a_written_equation_with_complex_values(run):
    words = "-e", "I*dt(u) = -lap(u)", "--initial", "x", "--until", "1", "--at", "1,0", "--tol", "1e-6"
    found = run("evolve", "x^2 + y^2 = 1", *words, "-o", "u.msh", "--json")
    assert found["at"][0]["values"] == [pytest.approx([math.cos(1), -math.sin(1)], abs=1e-6)]


def test_a_family_in_another_process(run):
    words = "x^2 + y^2 = 1", "integ(k)", "--vary", "k=1,2", "-o", "k.png", "--json"
    values = [row["computed"][0]["value"] for row in run("compute", *words)["rows"]]
    assert values == pytest.approx([2 * math.pi, 4 * math.pi])


def test_orders_and_engines(run):
    found = run("converge", "x^2 + 4y^2 = 1", "--exact", "x", "-n", "80,160", "-o", "orders.svg", "--json")
    assert found["rows"][-1]["observed_order"] == pytest.approx(2, abs=0.3)
    assert run("doctor", "--json")["engines"]["bertini2"]["usable"]


def test_keep_writes_the_files_of_a_missed_tolerance(tmp_path):
    path = tmp_path / "u.csv"
    words = [
        "evolve",
        "x^2 + y^2 = 1",
        "--initial",
        "x",
        "--until",
        "0.01",
        "--tol",
        "1e-18",
        "-o",
        str(path),
    ]
    done = CliRunner().invoke(main, words)
    assert done.exit_code == 1 and "--keep writes" in done.stderr and not path.exists()
    done = CliRunner().invoke(main, [*words, "--keep"])
    assert done.exit_code == 1 and "was not met" in done.stderr and path.exists()
