import json
import subprocess
import sys

import pytest
from click.testing import CliRunner
from reference import shape

from nagpde.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shape("lemniscate").save("l.nag")
    return lambda *words: CliRunner().invoke(main, words)


def test_decompose_then_solve(run, tmp_path):
    done = run("decompose", "-x^4 + x^2 - y^2", "-o", "a.nag", "--json", "--seed", "3")
    report = json.loads(done.stdout)
    assert report["singular_points"] == [{"point": [0, 0], "local_degrees": [1, 1], "sheets": 2}]
    assert (report["engine"], report["seed"], done.stderr) == ("bertini2", 3, "")
    done = run(
        "solve",
        "a.nag",
        "-f",
        "x^2 + x*y - 1",
        "--tol",
        "1e-10",
        "--at",
        "0,0",
        "--at",
        "-1/2,sqrt(3)/4",
        "-o",
        "u.csv",
        "--json",
    )
    report = json.loads(done.stdout)
    assert report["at"][0]["values"] == pytest.approx([-0.7289276519, -0.5793030650], abs=1e-10)
    assert len(report["at"][1]["values"]) == 1
    assert sorted(p.name for p in tmp_path.iterdir()) == ["a.nag", "l.nag", "u.csv"]


def test_warnings_go_to_stderr(run):
    done = run("decompose", "y^2 = x^3 - x", "--json")
    assert len(json.loads(done.stdout)["pieces"]) == 1
    assert done.stderr == "warning: left out unbounded parts of the curve\n"


def test_missed_tolerance_exits_1_and_spares_the_output(run, tmp_path):
    (tmp_path / "u.csv").write_text("old")
    done = run("solve", "l.nag", "-f", "x", "--tol", "1e-18", "--json", "-o", "u.csv")
    assert done.exit_code == 1 and "not met" in done.stderr
    assert json.loads(done.stdout)["error_estimate"] > 1e-18
    assert (tmp_path / "u.csv").read_text() == "old"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["decompose", "x^2 + + "], "^"),
        (["decompose", "missing/input"], "no such file"),
        (["decompose", "x^2 + y^2 - 1", "-o", "missing/a.nag"], "cannot write"),
        (["decompose", "x^2 + y^2 - 1", "--ranks", "2"], "bertini_real"),
        (["decompose", "x^2 + y^2 - 1", "--seed", "-1"], "seed"),
        (["solve", "missing.nag", "-f", "1"], "no such file"),
        (["solve", "l.nag"], "give f"),
        (["solve", "l.nag", "-f", "__import__('os')"], "in f"),
        (["solve", "l.nag", "-f", "1", "--at", "1"], "2 finite coordinates"),
        (["solve", "l.nag", "-f", "1", "--at", "3,3"], "not on"),
        (["solve", "l.nag", "-f", "1", "--pin", "0,0"], "X,Y=VALUE"),
        (["solve", "l.nag", "-f", "1", "-o", "u.doc"], "suffix"),
        (["solve", "l.nag", "-f", "1", "--tol", "nan"], "positive"),
        (["eigs", "l.nag", "-k", "0"], "at least 1"),
        (["converge", "l.nag", "-f", "1", "-n", "100.5"], "whole number"),
        (["plot", "l.nag", "-o", "l.csv"], "suffix"),
        (["parametric", "cos(t)", "sin(t)"], "-f"),
    ],
)
def test_bad_input_exits_2_with_the_cause(run, words, cause):
    done = run(*words)
    assert (done.exit_code, done.stdout) == (2, "")
    assert cause in done.stderr and "Traceback" not in done.stderr


def test_eigs_converge_parametric_plot_and_doctor(run, tmp_path):
    values = json.loads(run("eigs", "l.nag", "-k", "3", "--json", "-o", "mode.npz").stdout)["eigenvalues"]
    assert values == pytest.approx([0] + [(6.283185307179586 / 6.09722347010491) ** 2] * 2, abs=1e-10)
    rows = json.loads(
        run("converge", "l.nag", "-f", "x", "-n", "200,400", "--order", "4", "--json", "-o", "c.svg").stdout
    )["rows"]
    assert rows[1]["observed_order"] == pytest.approx(4, abs=0.2)
    assert (
        json.loads(run("parametric", "cos(t)", "-sin(t)", "-f", "2*x", "--exact", "x", "--json").stdout)[
            "max_error"
        ]
        < 1e-12
    )
    assert run("plot", "l.nag").exit_code == run("plot", "mode-1.npz", "-o", "mode.html").exit_code == 0
    assert {"l.nag.png", "mode.html", "c.svg", "mode-2.npz"} <= {p.name for p in tmp_path.iterdir()}
    assert json.loads(run("doctor", "--json").stdout)["engines"]["bertini2"]["usable"]


def loaded_by(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    return set(
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout.split()
    )


def test_help_and_solve_import_only_what_they_need(run):
    assert "numpy" not in loaded_by("import nagpde.cli")
    assert not {"bertini", "numba"} & loaded_by("import nagpde; nagpde.solve('l.nag', 'x')")


def test_parameters_view_and_saved_spectrum(run, tmp_path):
    done = run("decompose", "x^2 + y^2 = R^2", "--param", "R=1/2", "-o", "c.nag", "--json")
    assert json.loads(done.stdout)["parameters"] == {"R": "1/2"}
    done = run("solve", "c.nag", "-f", "x/R", "--at", "R,0", "--view", "-30,10", "-o", "u.html", "--json")
    assert json.loads(done.stdout)["at"][0]["values"] == pytest.approx([0.2])
    assert run("eigs", "c.nag", "-k", "2", "--spectrum", "s.npz").exit_code == 0
    assert run("plot", "s.npz", "-o", "s.html").exit_code == 0 and (tmp_path / "s-1.html").exists()
    assert "twice" in run("decompose", "x^2 + y^2 = R", "--param", "R=1", "--param", "R=2").stderr
    assert "elevation" in run("plot", "c.nag", "--view", "30").stderr
    for option in ("-f", "--at"):
        assert run("solve", "c.nag", "-f", "1", option, "10**400").exit_code == 2
