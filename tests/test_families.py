"""One problem over the values of its parameters: rows, files, workers and the store."""

import csv
import json
import math
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import sympy
from click.testing import CliRunner

import nagpde
from nagpde.cli import main
from nagpde.decomposition.critical.homotopy import Engine
from nagpde.decomposition.discriminant import singular_values
from nagpde.engines.bertini2 import Bertini2
from nagpde.errors import InputError, NagpdeWarning
from nagpde.families import executors, members
from nagpde.text.reading import read_family

CIRCLE, OVALS = "x^2 + y^2 = R^2", "(x^2 + y^2)^2 - 2(x^2 - y^2) = R"
TORUS = "(x^2+y^2+z^2+R^2-1)^2 = 4R^2(x^2+y^2)"

pytestmark = pytest.mark.filterwarnings("error::nagpde.errors.NagpdeWarning")


def counting(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(
        module, name, lambda *given, **named: calls.append(given) or function(*given, **named)
    )
    return calls


def test_every_combination_in_order_with_one_decomposition_for_each_shape(monkeypatch):
    calls = counting(monkeypatch, members, "as_shape")
    found = nagpde.family(
        nagpde.solve, CIRCLE, "k*x", "m", vary=["k=0:1:3", "R=2,sqrt(2)"], param={"m": "k + 1"}, at=["R, 0"]
    )
    assert len(calls) == 2
    pairs = [(k, R) for k in (0, 0.5, 1) for R in (2, 2**0.5)]
    assert [tuple(row["parameters"].values()) for row in found.rows] == pairs
    expected = [k * R / (k + 1 + R**-2) for k, R in pairs]
    assert list(found.to_pandas()["u(R, 0)"]) == pytest.approx(expected, abs=1e-9)


def test_saved_shapes_results_and_python_functions_take_parameters(tmp_path):
    nagpde.decompose("x^2 + y^2 = 1").save(shape := tmp_path / "circle.nag")
    nagpde.solve(shape, "2*x").save(result := tmp_path / "u.npz")
    x, k = sympy.symbols("x k")
    for data in (lambda x, y, k: k * x), k * x, "k*w":
        found = nagpde.family("solve", shape, data, let={"w": result}, vary={"k": np.array([2, 4])})
        assert [row["ranges"]["u"][1] for row in found.rows] == pytest.approx([1, 2])
    found = nagpde.family(nagpde.compute, result, "integ(u^p)", vary={"p": [2, 4]})
    assert [row["computed"][0]["value"] for row in found.rows] == pytest.approx([math.pi, 0.75 * math.pi])
    found = nagpde.family(
        "evolve", nagpde.load(shape), c=0, initial="x", until="T", at=[[1, 0]], vary={"T": "1,2"}
    )
    assert list(found.to_pandas()["u(1, 0)"]) == pytest.approx(np.exp([-1, -2]), abs=1e-6)


def test_failures_topology_and_files(tmp_path):
    found = nagpde.family("compute", OVALS, "-integ(1)", vary={"R": "1/2, -2, 0, -1/2"}, pictures=True)
    assert ["error" in row for row in found.rows] == [False, True, False, False]
    assert [change["rows"] for change in found.topology_changes] == [[3, 2], [2, 0]]
    assert found.singular_values == [-1, 0]
    for suffix in ("csv", "svg", "html"):
        found.save(tmp_path / f"out.{suffix}")
    head, *rows = csv.reader((tmp_path / "out.csv").open(encoding="utf-8"))
    assert head[:4] == ["R", "'-integ(1)", "error of -integ(1)", "pieces"]
    assert float(rows[2][1]) == pytest.approx(-7.416298709205487) and rows[3][3] == "2"
    assert rows[1][1] == "" and "no real points" in rows[1][-1]
    marks = [line.get_xdata()[0] for line in found.plot().axes[0].lines if line.get_linestyle() == "--"]
    assert marks == [-1, 0]
    assert (tmp_path / "out.html").read_text("utf-8").count('"picture":"/9j/') == 3


def test_a_map_over_two_parameters():
    found = nagpde.family("compute", "x^2 + y^2 = 1", "integ(a + b*x^2)", vary={"a": [2, 1], "b": [0, 1, 2]})
    cells = found.plot().axes[0].collections[0].get_array()
    assert np.allclose(cells, math.pi * (2 * np.array([1, 2]) + np.arange(3)[:, None]))


@pytest.mark.parametrize(
    ("text", "low", "high", "values"),
    [
        ("y^2 = x^2*(R - x) - x^4", -0.1, 1, [0]),
        ("((x-1000)^2+y^2)^2 - 2*10^4*((x-1000)^2-y^2) = R", -2e8, 3e8, [-1e8, 0]),
        ("x^2 + y^2 <= 1 or (x - R)^2 + y^2 <= 1", 0.5, 3, [2]),
        ("x^2 + y^2 + z^2 = 4; (x - R)^2 + y^2 = 1", 0.2, 4, [1, 3]),
        ("x^2 + y^2 + z^4 - z^2 = R/sqrt(2)", -1, 1, [-(2**0.5) / 4, 0]),
        ("R = 2\nx^2/R^2 + y^2 = 1", 0.5, 3, []),
        ("(sqrt(x^2 + y^2) - R)^2 + z^2 = 1", 0.5, 2, [1]),
        *(pytest.param(TORUS, 0.1 * k, 2, [1], marks=pytest.mark.slow) for k in range(1, 6)),
    ],
)
def test_singular_values(text, low, high, values):
    engine = Engine(Bertini2(), np.random.default_rng(int(10 * abs(low))))
    found = singular_values(read_family(text, None, {}, "R"), low, high, engine)
    assert found.complete and found.values == pytest.approx(values, abs=1e-8)


def test_continuation_keeps_to_its_branch_and_resumes(tmp_path):
    def run(**more):
        problem = {"f": "k + u - u^3", "c": 0, "guess": "1 + 10*k", "vary": {"k": "0:-0.3:4", "R": [1]}}
        problem["vary"] = dict(reversed(problem["vary"].items()))
        return [row["ranges"]["u"][0] for row in nagpde.family("solve", CIRCLE, **problem, **more).rows]

    upper = [np.roots([1, 0, -1, k / 10]).real.max() for k in range(4)]
    assert run()[-1] < -1
    assert run(continuation=True, store=tmp_path) == pytest.approx(upper)
    next(path for path in tmp_path.glob("*.json") if '"-3/10"' in path.read_text()[:50]).unlink()
    assert run(continuation=True, store=tmp_path) == pytest.approx(upper)


def test_continuation_across_shapes():
    problem = {"f": "u - u^3", "c": 0, "guess": "4*(3/2 - R)", "vary": {"R": [1, 2]}}
    rows = nagpde.family("solve", CIRCLE, **problem, continuation=True).rows
    assert rows[1]["ranges"]["u"] == pytest.approx([1, 1])


def test_a_store_does_what_is_missing_and_mixes_nothing(tmp_path, monkeypatch):
    def run(values, expression="integ(R)", folder=tmp_path / "store"):
        return nagpde.family("compute", tmp_path / "shape.txt", expression, vary={"R": values}, store=folder)

    (tmp_path / "shape.txt").write_text(CIRCLE)
    first, calls = run([1, 2]), counting(monkeypatch, members, "solve")
    assert run("1:2:2").rows == first.rows and not calls
    damaged = next(path for path in (tmp_path / "store").iterdir() if '{"R": "2"}' in path.read_text())
    damaged.write_text(damaged.read_text().replace('"value": 25', '"value": 26'))
    assert run([3, 2, 1]).rows[:0:-1] == first.rows and len(calls) == 2
    with pytest.raises(InputError, match="another problem, which differs in expressions"):
        run([1], "integ(2*R)")
    with pytest.raises(InputError, match="holds other files"):
        run([1], folder=tmp_path)
    (tmp_path / "shape.txt").write_text("2" + CIRCLE)
    with pytest.raises(InputError, match="differs in shape"):
        run([1])
    with pytest.raises(InputError, match="f is a Python function"):
        nagpde.family("solve", CIRCLE, lambda x, y: x, vary="R=1,2", store=tmp_path / "other")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--vary R=1:2", "A:B:COUNT"),
        ("--vary R=1:2:1", "2 or more"),
        ("--vary R=1:2:2.5", "whole COUNT"),
        ("--vary R=1:1:3", "must all differ"),
        ("--vary R=1,,2", "missing"),
        ("--vary R=1,x", "unknown name"),
        ("--vary R", "NAME=A:B:COUNT"),
        ("--vary R=1,2 --vary R=3,4", "twice"),
        ("--vary R=1,2 --param R=3", "so --param cannot fix"),
        ("--vary R=1,2 --vary q=1,2 -c sqrt(2) --param p=q", "q is varied, but occurs neither"),
        ("--vary R=1:2:99999999999999", "limit is 100,000"),
        ("--vary R=1:2:400 --vary c=1:2:400 -c c", "160,000 members"),
        ("--vary R=1,2 --jobs 0", "number of jobs"),
        ("--vary R=1,2 --jobs 2 --scheduler=", "only one of --jobs and --scheduler"),
        ("--vary R=1,2 -o u.vtu", "suffix"),
        ("--vary R=1,2 --tol -1", "tolerance"),
        ("--vary R=1,2 --vary a=1,2 --vary c=1,2 -a a -c c -o u.png", "one or two parameters"),
        ("--store run", "goes with --vary"),
    ],
)
def test_refusals(words, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(main, ["eigs", CIRCLE, *words.split()])
    assert done.exit_code == 2 and cause in done.stderr and not list(tmp_path.iterdir())


def test_a_slip_of_the_pen_ends_the_run_and_leaves_the_store_free(tmp_path):
    for f in "x +", "sin(q)", "integ(x) + q":
        with pytest.raises(InputError, match="in f: (expected|unknown name)"):
            nagpde.family("solve", CIRCLE, f, vary="R=1:2:1000", store=tmp_path)
    found = nagpde.family("solve", CIRCLE, "x/(R - 1)", vary="R=1,2", store=tmp_path)
    assert ["error" in row for row in found.rows] == [True, False]


def second_eigenvalues(**where):
    found = nagpde.family("eigs", CIRCLE, 3, c="c", vary={"R": "1:2:4", "c": "0:1:3"}, tol=1e-8, **where)
    exact = [row["parameters"]["c"] + row["parameters"]["R"] ** -2 for row in found.rows]
    assert [row["eigenvalues"][1] for row in found.rows] == pytest.approx(exact, abs=1e-8)
    return found


def test_threads():
    with ThreadPoolExecutor(3) as pool:
        second_eigenvalues(executor=pool)


class Fatal:
    """Data that ends its process at k = 2."""

    def __call__(self, x, y, k):
        return os._exit(9) if k == 2 else k * x


def check_one_death(**where):
    found = nagpde.family("solve", "x^2 + y^2 = 1", Fatal(), vary={"k": "1:5:5"}, **where)
    assert [row.get("error", "")[:16] for row in found.rows] == ["", "its process died", "", "", ""]
    assert found.rows[4]["ranges"]["u"] == pytest.approx([-2.5, 2.5])


@pytest.mark.slow
def test_a_death_costs_one_member(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(executors, "LIFETIME", 4)
        check_one_death(jobs=1)
    check_one_death(jobs=2)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool, pytest.warns(NagpdeWarning, match="breaks it"):
        check_one_death(executor=pool)


@pytest.mark.slow
def test_rows_agree_on_one_process_on_two_and_on_a_cluster_that_loses_a_worker():
    distributed = pytest.importorskip("distributed")
    runs = [second_eigenvalues(jobs=1), second_eigenvalues(jobs=2)]
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 50}
    with (
        pytest.importorskip("dask").config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(n_workers=2, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        processes, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            while not (busy := [address for address, tasks in client.processing().items() if tasks]):
                time.sleep(0.02)
            os.kill(processes[busy[0]], signal.SIGKILL)
            killed.append(busy[0])

        threading.Thread(target=kill_a_busy_worker, daemon=True).start()
        runs.append(second_eigenvalues(scheduler=cluster.scheduler_address))
        assert killed
        check_one_death(scheduler=cluster.scheduler_address)
        client.wait_for_workers(2, timeout=60)  # so that none is starting while the cluster closes
    values = [[row["eigenvalues"] for row in run.rows] for run in runs]
    assert np.ptp(values, axis=0).max() < 1e-8


@pytest.mark.slow
def test_a_killed_run_resumes(tmp_path):
    words = [sys.executable, "-m", "nagpde", "compute", OVALS, "integ(1)", "--vary", "R=-2:2:11", "--json"]
    words += ["--store", str(tmp_path)]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as process:
        while len(list(tmp_path.glob("*.json"))) < 6 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.json")}
    assert 6 <= len(kept) < 13
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 1 and "3 of 11 members failed; at R = -2: " in done.stderr
    rows = json.loads(done.stdout)["rows"]
    assert ["error" in row for row in rows] == [True] * 3 + [False] * 8
    assert rows[5]["computed"][0]["value"] == pytest.approx(7.416298709205487)
    assert all(path.stat().st_mtime_ns == then for path, then in kept.items())
