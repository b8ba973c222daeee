"""Mesh files for other programs: conforming, oriented, round, and up to the boundary."""

from functools import cache

import meshio
import numpy as np
import pytest
from click.testing import CliRunner
from reference import Motion, quietly

import nagpde
from nagpde.cli import main
from nagpde.geometry.triangulations import boundary_edges, edges_of, least_angles

CAP = "x^2 + y^2 + z^2 = 1", "z >= 0"
SMOOTH = {
    "hemisphere": CAP,
    "cylinder": ("x^2 + y^2 = 1", "0 <= z <= 2"),
    "L": ("0 <= x <= 2", "0 <= y <= 2", "x <= 1 or y <= 1"),
    "small hole": ("x^2 + y^2 <= 1", "(x - 1/2)^2 + y^2 >= 1/2500"),
    "narrow ring": ("0.99^2 <= x^2 + y^2 <= 1",),
    "cube": ("max(x, -x, y, -y, z, -z) = 1",),
}
SHARP = {
    "horn torus": ("(x^2 + y^2 + z^2)^2 = 4(x^2 + y^2)",),
    "Roman surface": ("x^2*y^2 + y^2*z^2 + z^2*x^2 - x*y*z",),
    "cuspidal ring": ("9*z^2 - (x^2 + y^2 - 1)^3*(4 - x^2 - y^2)",),
    "cusp": ("y^2 <= x^3", "x <= 1"),
    "tanglecube": ("x^4 - 5*x^2 + y^4 - 5*y^2 + z^4 - 5*z^2 + 11.8",),
}


@cache
def decomposed(*statements):
    return quietly(list(statements))


def meshed(shape, size, path):
    shape.save(path / "shape.vtu", mesh_size=size)
    mesh = meshio.read(path / "shape.vtu")
    points, triangles = mesh.points, mesh.cells_dict["triangle"]
    edges, _, counts = edges_of(triangles)
    assert counts.max() == 2
    assert len(points) - len(edges) + len(triangles) == sum(p.euler_characteristic for p in shape.pieces)
    return points, triangles, edges


def normals(points, triangles):
    a, b, c = points[triangles].transpose(1, 0, 2)
    return np.cross(b - a, c - a) / 2


@pytest.mark.parametrize("name", SMOOTH)
def test_triangles_are_round_and_turn_one_way(name, tmp_path):
    shape = decomposed(*SMOOTH[name])
    points, triangles, edges = meshed(shape, 0.1, tmp_path)
    assert np.degrees(least_angles(points[triangles]).min()) >= 20
    directed = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 2)
    assert len(np.unique(directed, axis=0)) == len(directed)
    areas = np.linalg.norm(normals(points, triangles), axis=1)
    assert areas.sum() == pytest.approx(shape.pieces[0].measure, rel=1e-8 if name in ("L", "cube") else 5e-3)
    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    assert lengths.max() < 0.25 and (name == "narrow ring" or np.median(lengths) > 0.07)
    if not points[:, 2].any():
        assert abs(np.sign(normals(points, triangles)[:, 2]).sum()) == len(triangles)


@pytest.mark.slow
@pytest.mark.parametrize("name", SMOOTH | SHARP)
def test_areas_converge(name, tmp_path):
    shape = decomposed(*(SMOOTH | SHARP)[name])
    points, triangles, _ = meshed(shape, shape.pieces[0].size / 70, tmp_path)
    area = np.linalg.norm(normals(points, triangles), axis=1).sum()
    assert area == pytest.approx(shape.pieces[0].measure, rel=1e-3)
    assert np.mean(least_angles(points[triangles]) < np.radians(20)) < 0.02


@pytest.mark.slow
def test_a_short_join_beside_a_sheared_tile_is_no_crease(tmp_path):
    can = quietly("x^2 + y^2 + z^2 + abs(x^2 + y^2 - z^2) = 2", seed=6)
    points, triangles, _ = meshed(can, 0.2, tmp_path)
    assert np.degrees(least_angles(points[triangles]).min()) >= 20
    heights = points[triangles, 2]
    assert (
        (np.ptp(heights, axis=1) < 1e-9) | (np.hypot(*points[triangles, :2].T).min(axis=0) > 1 - 1e-9)
    ).all()


@pytest.mark.filterwarnings("error::nagpde.NagpdeWarning")
def test_a_coarse_size_leaves_no_sliver_in_a_thin_part(tmp_path):
    points, triangles, _ = meshed(decomposed("0 <= x <= 1", "0 <= y <= 1/200"), 1 / 3, tmp_path)
    assert np.degrees(least_angles(points[triangles]).min()) >= 20


def test_each_sheet_has_a_vertex_at_a_tip(tmp_path):
    with pytest.warns(nagpde.NagpdeWarning, match="angle under 20°"):
        points = meshed(decomposed(*SHARP["horn torus"]), 0.4, tmp_path)[0]
    assert (np.linalg.norm(points, axis=1) < 1e-5).sum() == 2


@pytest.mark.parametrize("seed", [1, 2])
def test_a_moved_turned_and_scaled_cap(seed, tmp_path):
    motion, xyz = Motion.random(3, seed), ["x", "y", "z"]
    shape = quietly([motion.formula("x^2 + y^2 + z^2 - 1", xyz), motion.formula("z", xyz) >= 0], xyz)
    points, triangles, _ = meshed(shape, float(motion.scale) / 8, tmp_path)
    unit = (points - motion.point([0, 0, 0])) @ np.array(motion.rotation, float) / float(motion.scale)
    assert np.abs(np.linalg.norm(unit, axis=1) - 1).max() < 1e-10
    assert np.abs(unit[boundary_edges(triangles), 2]).max() < 1e-10
    assert np.degrees(least_angles(points[triangles]).min()) >= 20


def test_a_solution_is_sampled_up_to_the_boundary(tmp_path):
    u = nagpde.solve(decomposed(*CAP), 1, 0, dirichlet=0, tol=1e-6)
    for suffix in (".vtu", ".msh", ".stl"):
        u.save(tmp_path / f"u{suffix}", mesh_size=0.2)
        mesh = meshio.read(tmp_path / f"u{suffix}")
        assert np.linalg.norm(normals(mesh.points, mesh.cells_dict["triangle"]), axis=1).sum() > 6.2
        if suffix != ".stl":
            assert mesh.point_data["u"] == pytest.approx(np.log(1 + mesh.points[:, 2]), abs=1e-6)
    u.save(tmp_path / "u.vtu")
    mesh = meshio.read(tmp_path / "u.vtu")
    assert np.array_equal(mesh.points, u.points) and np.array_equal(mesh.point_data["u"], u.values)
    assert np.array_equal(mesh.cells[0].data, u.cells)


def test_the_default_size_follows_a_narrow_peak(tmp_path):
    peak = "exp(-((x - 0.3)^2 + (y - 0.6)^2)/0.03^2)"
    nagpde.solve(["0 <= x <= 1", "0 <= y <= 1"], exact=peak, dirichlet=0, tol=1e-3).save(
        tmp_path / "u.vtu", mesh_size="auto"
    )
    mesh = meshio.read(tmp_path / "u.vtu")
    triangles = mesh.cells_dict["triangle"]
    x, y, _ = mesh.points[triangles].mean(axis=1).T
    linear = mesh.point_data["u"][triangles].mean(axis=1)
    assert np.abs(linear - np.exp(-((x - 0.3) ** 2 + (y - 0.6) ** 2) / 0.03**2)).max() < 0.03


def test_gmsh_has_the_numbers_of_the_boundaries(tmp_path):
    words = "decompose", "0 <= x <= 2", "0 <= y <= 1", "-o", str(tmp_path / "r.msh"), "--mesh-size", "1/4"
    assert CliRunner().invoke(main, words).exit_code == 0
    mesh = meshio.read(tmp_path / "r.msh")
    lines, tags = mesh.points[mesh.cells_dict["line"]], mesh.cell_data_dict["gmsh:physical"]["line"]
    for tag, (axis, value, length) in enumerate([(0, 0, 1), (0, 2, 1), (1, 0, 2), (1, 1, 2)], 1):
        assert lines[tags == tag, :, axis] == pytest.approx(value, abs=1e-10)
        assert np.linalg.norm(np.diff(lines[tags == tag], axis=1), axis=2).sum() == pytest.approx(length)


def test_an_arc_reaches_its_ends_and_its_corner(tmp_path):
    u = nagpde.solve(["y = abs(x)", "-1 <= x <= 2"], 0, 0, dirichlet="x", tol=1e-6)
    for size in (None, 0.3):
        u.save(tmp_path / "u.msh", mesh_size=size)
        mesh = meshio.read(tmp_path / "u.msh")
        lines = mesh.points[mesh.cells_dict["line"]]
        assert np.linalg.norm(np.diff(lines, axis=1), axis=2).sum() == pytest.approx(3 * 2**0.5)
        assert mesh.point_data["u"] == pytest.approx(mesh.points[:, 0], abs=1e-6)
        ends = mesh.points[mesh.cells_dict["vertex"][:, 0], 0]
        assert ends[np.argsort(mesh.cell_data_dict["gmsh:physical"]["vertex"])] == pytest.approx([-1, 2])


@pytest.mark.parametrize("size, message", [(1e-4, "limit"), (-1, "positive"), ("fine", "number")])
def test_a_bad_size_is_refused_at_once(size, message, tmp_path):
    with pytest.raises(nagpde.InputError, match=message):
        decomposed(*CAP).save(tmp_path / "cap.stl", mesh_size=size)
