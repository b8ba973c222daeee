"""Problems in time, and the files that hold their frames."""

import json
import os
import re
import shutil
import subprocess
from functools import cache
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from PIL import Image
from scipy.special import eval_legendre
from test_equations import SHAPES, check, pickled, run, shape

import nagpde
from nagpde.progress import watched

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@pytest.mark.parametrize(
    "f, exact, until, given",
    [
        (0, "x*exp(-t)", 1, {}),
        (0, "x*exp(4t)", 1, {"c": -5}),
        (0, "x*exp(-t - t^2/2)", 1, {"a": "1 + t"}),
        (0, "exp(-t/1000)*(x*cos(t) + y*sin(t))", 20, {"a": "1/1000", "b": "-y, x"}),
        ("u^2", "1/(1 - t)", 0.9, {}),
        ("u - u^3", "1/sqrt(1 + 1e12*exp(-2t))", 25, {}),
        ("exp(-(300(t - 0.37))^2)", "sqrt(pi)/300", 1, {"initial": 0}),
        (lambda x, y, u, t: u * np.cos(t), "x*exp(sin(t) - t)", 3, {}),
    ],
    ids=["heat", "growth", "varying a", "drift", "near blow-up", "small seed", "pulse", "function"],
)
def test_the_tolerance_covers_space_and_time(f, exact, until, given):
    check(nagpde.evolve(shape("circle"), f, exact=exact, until=until, tol=1e-6, **{"c": 0} | given), 1e-6)


def test_a_cusp():
    check(nagpde.evolve(shape("cardioid"), exact="sin(x + 3t)*exp(y)", a="2 + y", until=1, tol=1e-6), 1e-6)


def test_a_rotation_of_the_sphere_is_stable():
    exact = "exp(-6t/1000)*z*(x*cos(t) + y*sin(t))"
    check(nagpde.evolve(shape("sphere"), 0, 0, a="1/1000", b="-y,x,0", exact=exact, until=10, tol=1e-4), 1e-4)


def test_a_jump_in_the_initial_values():
    u = nagpde.evolve(shape("sphere"), c=0, initial="(1 + sign(z - 0.3))/2", until=0.1, tol=1e-3)
    k = np.arange(1, 30)[:, None]
    terms = (eval_legendre(k - 1, 0.3) - eval_legendre(k + 1, 0.3)) / 2 * np.exp(-k * (k + 1) / 10)
    exact = 0.35 + (terms * eval_legendre(k, u.points[:, 2])).sum(axis=0)
    assert np.abs(u.values - exact).max() <= u.error_estimate <= 1e-3


@pytest.mark.parametrize(
    "given",
    [
        {"dirichlet": lambda x, y, z, t: x * np.exp(-2 * t)},
        {"neumann": "-exp(-2t)"},
        {"robin": "1 + t", "neumann": "((1 + t)*x - 1)*exp(-2t)"},
    ],
    ids=["dirichlet", "neumann", "robin"],
)
def test_boundary_data_in_time(given):
    check(
        nagpde.evolve(shape("hemisphere"), 0, 0, exact="(x + z)*exp(-2t)", until=1, tol=1e-6, **given), 1e-6
    )


@pytest.mark.parametrize("equations", [SHAPES["cardioid"], "x^2 + y^4 - z^2 + z^4"], ids=["cusp", "fold"])
def test_diffusion_conserves_the_integral(equations):
    u = nagpde.evolve(equations, c=0, a="2 + y", initial="exp(x) + y", until=0.1, frames=3, tol=1e-2)
    integrals = [frame.integral() for frame in u.frames]
    assert np.ptp(integrals) < 1e-14 * integrals[0] and np.ptp(u.values) < np.ptp(u.frames[0].values)


@pytest.mark.parametrize(
    "f, initial, message",
    [
        ("u^2", 2, "blows up at about t = 0.5:"),
        ("exp(u)", "x", "blows up at about t = 0.369"),
        ("-1/u", 1, "ends at about t = 0.5:"),
    ],
)
def test_blow_up_has_its_time(f, initial, message):
    with pytest.raises(nagpde.ComputationError, match=message):
        nagpde.evolve(shape("circle"), f, 0, a=0.01, initial=initial, until=2)


@pytest.mark.parametrize(
    "given, message",
    [
        ({"until": 0}, "positive number"),
        ({"until": float("nan")}, "positive number"),
        ({"frames": 0}, "number of frames"),
        ({"initial": None}, "give the initial values"),
        ({"initial": "u"}, "only f may depend"),
        ({"a": "1/2 - t"}, "a must be positive.*when t = 0.5"),
        ({"time": "x"}, "it is a coordinate"),
        ({"method": "differences"}, "does not evolve"),
    ],
)
def test_bad_input_names_the_cause(given, message):
    with pytest.raises(nagpde.InputError, match=message):
        nagpde.evolve(shape("circle"), **{"initial": "x", "until": 1} | given)


@pytest.mark.parametrize("name, rate", [("circle", 1), ("hemisphere", 2)])
def test_a_system_oscillates(name, rate, tmp_path):
    exact = [f"x*exp(-{rate}t)*{part}" for part in ("cos(3t)", "sin(3t)")]
    both = nagpde.evolve(
        shape(name), ["-3v", "3u"], 0, unknowns="u,v", exact=exact, until=1, frames=3, tol=1e-5
    )
    check(both, 1e-5)
    assert all(frame.max_error <= frame.error_estimate for frame in both["v"].frames[1:])
    both.save(tmp_path / "both.npz")
    for copy in nagpde.load(tmp_path / "both.npz"), pickled(both):
        assert copy.report() == both.report() and copy["v"].times.tolist() == [0, 0.5, 1]


def test_a_fixed_mesh_and_a_restart():
    first = nagpde.evolve(shape("circle"), c=0, initial=lambda x, y: x, until=0.5, n=100)
    assert len(first.values) <= 100 and pickled(first).error_estimate < 1e-5
    assert nagpde.evolve(shape("circle"), c=0, initial=first, until=0.5)([1, 0]) == pytest.approx(np.exp(-1))


def test_coordinates_named_u_and_t_keep_their_meaning():
    words = [
        "t^2 + u^2 = 1",
        "--unknowns",
        "w",
        "--time",
        "s",
        "-f",
        "2s*w",
        "--initial",
        "t",
        "--until",
        "1/2",
    ]
    report = json.loads(run("evolve", *words, "--at", "1,0", "--json").stdout)
    assert report["at"][0]["values"] == [pytest.approx(np.exp(-0.75), abs=1e-8)]
    assert report["time"] == 0.5 and [frame["time"] for frame in report["frames"]] == [0, 0.5]


def test_progress_shows_the_time(monkeypatch):
    monkeypatch.setattr("nagpde.progress.DETAIL_SECONDS", -1)
    said = []
    with watched(said.append):
        nagpde.evolve(shape("circle"), initial="x", until=2)
    assert any(line.endswith("t = 2 of 2") for line in said)


@cache
def cooling(name):
    return nagpde.evolve(shape(name), c=0, initial="x", until=1, frames=3, tol=1e-3)


@pytest.mark.parametrize("name", ["circle", "hemisphere"])
def test_series_for_paraview(name, tmp_path):
    u = cooling(name)
    for suffix in ("pvd", "xdmf"):
        u.save(tmp_path / f"u.{suffix}")
    listed = ElementTree.parse(tmp_path / "u.pvd").findall(".//DataSet")
    with meshio.xdmf.TimeSeriesReader(tmp_path / "u.xdmf") as reader:
        assert np.array_equal(reader.read_points_cells()[1][0].data, u.cells)
        for k, (entry, frame) in enumerate(zip(listed, u.frames, strict=True)):
            time, data, _ = reader.read_data(k)
            assert time == float(entry.get("timestep")) == u.times[k]
            assert np.array_equal(data["u"], frame.values)
            assert np.array_equal(meshio.read(tmp_path / entry.get("file")).point_data["u"], frame.values)


def test_a_gif_has_every_frame(tmp_path):
    cooling("circle").save(tmp_path / "u.gif")
    with Image.open(tmp_path / "u.gif") as gif:
        first = np.asarray(gif.convert("RGB"))
        gif.seek(2)
        assert gif.n_frames == 3 and (np.asarray(gif.convert("RGB")) != first).any()
        assert first[0, 0].tolist() == [255, 255, 255]


# Uses the page's own controls, and writes what each setting shows into the title.
DRIVER = """<script>
const seen = [], slider = byId("slider");
function look() {
  draw();
  let sum = 0;
  const picture = byId(scene.skin ? "skin" : "front").toDataURL();
  for (const letter of picture) sum = (31 * sum + letter.charCodeAt()) | 0;
  seen.push([byId("time").textContent, sum]);
}
look();
for (const k of [0, 1, 2]) { slider.value = k; slider.dispatchEvent(new Event("input")); look(); }
byId("play").click();
setTimeout(() => { byId("play").click(); look(); document.title = JSON.stringify(seen); }, 750);
</script></body>"""


@pytest.mark.skipif(not BROWSER, reason="needs Chromium or Chrome")
@pytest.mark.parametrize(
    "name", ["circle", *(pytest.param(own, marks=pytest.mark.slow) for own in ("hemisphere", "disc"))]
)
def test_the_slider_in_a_browser(name, tmp_path):
    page = tmp_path / "u.html"
    cooling(name).save(page)
    page.write_text(page.read_text("utf-8").replace("</body>", DRIVER), "utf-8")
    flags = "headless disable-background-networking disable-component-update disable-sync no-first-run"
    flags += " enable-unsafe-swiftshader window-size=500,400 virtual-time-budget=1000 dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        BROWSER,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path}",
        page.as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    times, pictures = zip(*json.loads(re.search("<title>(.*?)</title>", shown)[1]))
    assert times == ("t = 1", "t = 0", "t = 0.5", "t = 1", "t = 0")
    assert len(set(pictures)) == 3 and pictures[0] == pictures[3] and pictures[1] == pictures[4]


@pytest.mark.slow
def test_fourth_order_needs_no_tiny_steps_on_a_swept_shape():
    given = {"equation": "dt(u) = -lap(lap(u))/100", "initial": "x*y", "until": 1, "tol": 1e-3}
    u = nagpde.evolve("x^2 + y^2 + z^2 = 1 and x + 2*y + 2*z <= 2", **given, boundary=["u = 0", "dn(u) = 0"])
    assert u.error_estimate <= 1e-3 and u.steps < 100


def test_magnified_errors_are_named_and_the_frames_kept():
    given = {"c": 0, "initial": 0, "until": 6, "frames": 7, "tol": 1e-6}
    with pytest.raises(nagpde.ToleranceError, match="magnifies its earlier errors, and the frames") as caught:
        nagpde.evolve("x^2 + y^2 = 1", "5*(u - sin(t)) + cos(t)", **given)
    for t, frame in enumerate(caught.value.result.frames[1:], 1):
        assert np.abs(frame.values - np.sin(t)).max() <= frame.error_estimate
    assert caught.value.result.frames[1].error_estimate < 1e-6


@pytest.mark.parametrize("height", [pytest.param(1e-4, marks=pytest.mark.slow), 2e-5, 5e-6])
def test_a_short_wave_of_small_height_is_not_damped_unseen(height):
    start = f"cos(atan2(y, x)) + {height}*cos(60*atan2(y, x))"
    u = nagpde.evolve(
        "x^2 + y^2 = 1",
        equation="dt(dt(u)) = lap(u)",
        initial=[f"u = {start}", "dt(u) = 0"],
        until=1,
        tol=1e-5,
    )
    angles = np.arctan2(*u.points.T[::-1])
    exact = np.cos(angles) * np.cos(1) + np.cos(60 * angles) * np.cos(60) * height
    assert np.abs(u.values - exact).max() <= u.error_estimate <= 1e-5
