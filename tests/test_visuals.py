"""Pictures show the right thing in the right place, in every format."""

import base64
import io
import json
import re
import subprocess
import sys
import tarfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.image import imread
from matplotlib.text import Text

import nagpde
from nagpde import InputError
from nagpde.api.convergence import Convergence
from nagpde.io.export import NodalData
from nagpde.io.options import OutputOptions as Options
from nagpde.visuals import page
from nagpde.visuals.cells import decomposition_scene
from nagpde.visuals.figure import save_figure
from nagpde.visuals.pictures import save_solution_picture, solution_figure
from nagpde.visuals.raster import Raster
from nagpde.visuals.solution import solution_scene

FROM_ABOVE = np.array([[1.0, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1]])


@pytest.fixture(autouse=True)
def small_images(monkeypatch):
    monkeypatch.setattr("nagpde.visuals.figure.FILE_DPI", 60)


def curve(place, u, count=301):
    t, nodes = 0.1 + np.linspace(0, 2 * np.pi, count, endpoint=False), np.arange(count)
    points, cells = np.stack(place(t), axis=1), np.stack([nodes, np.roll(nodes, -1)], axis=1)
    return NodalData(tuple("xyzw"[: points.shape[1]]), points, cells, 0 * nodes, u(t))


def eight(count=301):
    """u is 1 and -1 at the crossing."""
    return curve(lambda t: [np.sin(t), np.sin(2 * t) / 2], np.cos, count)


def ring(s, t):
    return [(2 + np.cos(t)) * np.cos(s), (2 + np.cos(t)) * np.sin(s), np.sin(t)]


def torus(place=ring, count=40):
    """u is the last coordinate."""
    s, t = np.indices((count, count)).reshape(2, -1) * 2 * np.pi / count
    points, a = np.stack(place(s, t), axis=1), np.arange(count**2).reshape(count, count)
    b, c, d = np.roll(a, 1, 0), np.roll(a, (1, 1), (0, 1)), np.roll(a, 1, 1)
    cells = np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3)
    return NodalData(tuple("xyzw"[: points.shape[1]]), points, cells, 0 * a.ravel(), points[:, -1])


def texts(figure):
    return {text.get_text() for text in figure.findobj(Text)}


def page_data(path):
    return json.loads(re.search(r'application/json">(.*?)</script>', path.read_text("utf-8"))[1])


def values_at(scale, shares):
    return scale.low + np.asarray(shares) * (scale.high - scale.low)


@pytest.mark.parametrize("suffix, start", [(".PNG", b"\x89PNG"), (".svg", b"<?xml"), (".pdf", b"%PDF")])
def test_formats_stay_small_and_leave_nothing_else(tmp_path, suffix, start):
    path = tmp_path / f"u{suffix}"
    save_solution_picture(torus(count=120), path, Options())
    assert path.read_bytes().startswith(start)
    assert path.stat().st_size < 1e6
    assert list(tmp_path.iterdir()) == [path]


def test_bad_requests_keep_the_old_file(tmp_path):
    path = tmp_path / "u.png"
    path.write_text("old")
    with pytest.raises(InputError, match="suffix"):
        save_solution_picture(eight(), tmp_path / "u.gif", Options())
    with pytest.raises(InputError, match="suffix"):
        save_figure(solution_figure(eight(), Options()), tmp_path / "u.html")
    with pytest.raises(InputError, match="coordinates"):
        save_solution_picture(eight(), path, Options(["x", "q"]))
    with pytest.raises(InputError, match="finite"):
        save_solution_picture(replace(eight(), values=np.full(301, np.nan)), path, Options())
    assert path.read_text() == "old"


@pytest.mark.parametrize("count", [101, 200_000])
def test_both_values_stand_above_a_crossing(count):
    scene = solution_scene(eight(count), Options())
    (marks,) = scene.marks
    assert np.abs(marks.points[:, :2]).max() < 1e-3
    heights = values_at(scene.box.scales[2], marks.points[:, 2] / scene.box.sides[2] + 0.5)
    assert sorted(heights) == pytest.approx([-1, 1], abs=1e-3)
    assert sum(len(strokes.ends) for strokes in scene.strokes) < 10_000


def test_cusps_and_passing_branches_are_not_crossings():
    assert not solution_scene(curve(lambda t: [np.cos(t) ** 3, np.sin(t) ** 3], np.sin), Options()).marks
    passing = curve(lambda t: [np.sin(t), np.sin(2 * t) / 2, np.cos(t) / 50], np.cos)
    assert not solution_scene(passing, Options(["x", "y"])).marks


def test_neither_value_covers_the_other_on_a_space_curve():
    scene = solution_scene(curve(lambda t: [np.cos(2 * t), np.sin(2 * t), 2 * np.sin(t)], np.cos), Options())
    (pair,) = scene.profile.crossings
    assert sorted(values_at(scene.profile.scale, pair[:, 1])) == pytest.approx([-1, 1], abs=1e-3)
    widths = scene.strokes[0].widths
    assert (np.diff(widths) <= 0).all() and widths[0] > 3 * widths[-1]


@pytest.mark.parametrize("value, label", [(0, "0"), (-2.5, "−2.5")])
def test_rounding_in_a_constant_gets_no_colours(value, label):
    data = eight()
    scene = solution_scene(replace(data, values=value * (1 + 1e-13 * data.values)), Options())
    assert scene.palette.bar.ticks == ((0.5, label),)
    assert np.ptp(scene.strokes[-1].colours, axis=0).max() < 0.01


@pytest.mark.parametrize("size, centre, label", [(1e-12, 0, "x"), (1e-4, 3e4, "x − 30000")])
def test_tiny_and_distant_shapes_fill_the_box(size, centre, label):
    data = torus()
    scene = solution_scene(replace(data, points=centre + size * data.points), Options())
    assert np.ptp(scene.skin.points[:, :3], axis=0) == pytest.approx([1, 1, 1 / 3], abs=1e-5)
    scale = scene.box.scales[0]
    assert scale.label == label and len(scale.ticks) >= 3
    for share, text in scale.ticks:
        number = float(text.replace("−", "-"))
        assert values_at(scale, share) - centre == pytest.approx(number, abs=1e-5 * size)


def test_the_nearest_sheet_is_seen():
    scene = solution_scene(torus(), Options(view=(-90, 90), cmap=colormaps["viridis"]))
    raster = Raster.of(scene, 400)
    heights, seen = scene.skin.points[:, 2], raster.shows(scene.skin.points @ FROM_ABOVE.T)
    assert seen[heights > 0.05].all() and not seen[heights < -0.05].any()
    rows, columns = raster.depth.shape
    assert raster.image[rows // 2, columns // 2, 3] == 0
    red, green, blue, _ = raster.image[rows // 2, columns // 6]
    assert min(red, green) > 200 and blue < 60  # the top of the ring has the top colour


def test_a_projection_says_so_and_orders_coinciding_sheets():
    clifford = torus(lambda s, t: [np.cos(s), np.sin(s), np.cos(t), np.sin(t)])
    assert "Projection to (x, y, z) of (x, y, z, w)" in texts(solution_figure(clifford, Options()))
    assert [scale.label for scale in solution_scene(clifford, Options(["w", "x", "y"])).box.scales] == [
        "w",
        "x",
        "y",
    ]
    scene = solution_scene(clifford, Options(view=(90, 0)))
    seen = Raster.of(scene, 400).shows(scene.skin.points @ scene.camera.T)
    front, w = clifford.points[:, 1] > 0.8, clifford.points[:, 3]
    assert seen[front & (w > 0.5)].all() and not seen[front & (w < -0.5)].any()


def test_names_stay_text(tmp_path):
    names = (r"$\nonsense{$", "</script><!--<b>{{scene}}")
    data = replace(eight(), variables=names)
    figure = solution_figure(data, Options())
    assert set(names) <= texts(figure)
    assert imread(io.BytesIO(figure._repr_png_())).std() > 0.02
    save_solution_picture(data, tmp_path / "u.html", Options())
    html = (tmp_path / "u.html").read_text("utf-8")
    assert [scale["label"] for scale in page_data(tmp_path / "u.html")["scales"]] == [*names, "u"]
    assert html.count("</script>") == 2 and "<b>" not in html
    assert not re.search(r"https?:|src=|href=|innerHTML", html)


def test_a_thinned_page_keeps_close_sheets_apart_and_closed(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MOST_NODES", 8000)
    one = torus(count=100)
    piece = np.repeat([0, 1], len(one.points))
    points, cells = np.vstack([one.points, 1.001 * one.points]), np.vstack([one.cells, one.cells + 10_000])
    save_solution_picture(NodalData(one.variables, points, cells, piece, 1.0 * piece), tmp_path / "u.html")
    skin = page_data(tmp_path / "u.html")["skin"]
    tones = np.frombuffer(base64.b64decode(skin["tones"]), "<f4")
    triangles = np.frombuffer(base64.b64decode(skin["triangles"]), "<u4").reshape(-1, 3)
    assert 2000 < len(tones) <= 8000 and set(tones) == {0, 1}
    assert not np.ptp(tones[triangles], axis=1).any()
    sides = np.sort(np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=2).reshape(-1, 2), axis=1)
    assert not (np.unique(sides, axis=0, return_counts=True)[1] % 2).any()


def user_points(scene, placed):
    shares = placed.reshape(-1, 4).T
    return [values_at(s, x / side + 0.5) for s, x, side in zip(scene.box.scales, shares, scene.box.sides)]


def test_a_curve_has_true_edges_and_its_isolated_point(tmp_path):
    with pytest.warns(nagpde.NagpdeWarning):
        shape = nagpde.decompose("(x^2+y^2-x)^2 - 4*(x^2+y^2)")
    scene = decomposition_scene(shape, None)
    x, y = user_points(scene, scene.strokes[0].ends)
    assert len(x) > 100 and np.abs((x**2 + y**2 - x) ** 2 - 4 * (x**2 + y**2)).max() < 1e-8
    marks = {marks.label: marks.points for marks in scene.marks}
    assert len(marks["vertex"]) == len(shape.cells.vertices)
    assert np.abs(user_points(scene, marks["isolated real point"])).max() < 1e-9
    assert "isolated real point" in texts(shape.plot())
    assert shape.plot(tmp_path / "shape.html") is None
    assert page_data(tmp_path / "shape.html")["title"] == f"{shape.equations[0]} = 0"


def test_imported_edges_lie_on_their_surface(tmp_path):
    with tarfile.open(Path(__file__).parent / "data" / "ellipsoid.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    shape = nagpde.decompose(tmp_path / "ellipsoid")
    scene = decomposition_scene(shape, None)
    for placed in (scene.strokes[0].ends, scene.skin.points):
        x, y, z = user_points(scene, placed)
        assert np.abs(x**2 + 10 * (y**2 + z**2) - 1).max() < 1e-8
    # The critical curve of a quadric is planar.
    assert np.linalg.svd(user_points(scene, scene.strokes[0].ends), compute_uv=False)[2] < 1e-6
    assert "vertex" in texts(shape.plot(coordinates=["x", "z"]))


@pytest.mark.parametrize("dimension", [1, 2])
def test_the_guide_has_the_stated_slope(dimension):
    figure = Convergence(4, dimension, [100, 400, 1600], [1e-3, 1e-5, 0.0]).plot()
    measured, guide = figure.axes[0].lines
    assert list(measured.get_ydata()) == [1e-3, 1e-5]
    run, rise = np.diff(np.log(guide.get_xydata()), axis=0)[0]
    assert rise / run == pytest.approx(-4 / dimension)
    assert "0 at N = 1,600" in figure.axes[0].get_title()


def test_exact_results_still_make_a_figure(tmp_path):
    Convergence(2, 1, [10, 20], [0.0, 0.0]).save(tmp_path / "errors.png")
    assert imread(tmp_path / "errors.png").std() > 0.02


def test_the_backend_is_left_alone():
    script = """
import sys, bertini, matplotlib, numpy as np
matplotlib.rcParams["backend"] = "tkagg"
from nagpde.io.export import NodalData
from nagpde.visuals.pictures import solution_figure
data = NodalData(("x", "y", "z"), np.eye(3), np.array([[0, 1], [1, 2], [2, 0]]), np.zeros(3), np.arange(3.0))
assert solution_figure(data)._repr_png_()
assert matplotlib.rcParams["backend"] == "tkagg" and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
