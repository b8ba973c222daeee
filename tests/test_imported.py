"""Bertini_real's output, solved on."""

import shutil
import tarfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from reference import check_case, quietly

import nagpde

DATA = Path(__file__).parent / "data"


def imported(name, folder, *inequalities):
    with tarfile.open(DATA / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    with warnings.catch_warnings():
        warnings.simplefilter("error", nagpde.NagpdeWarning)
        return nagpde.decompose([folder / name, *inequalities] if inequalities else folder / name)


@pytest.mark.parametrize(
    "name",
    [
        "ellipse",
        "lemniscate",
        "cardioid",
        "two_circles",
        "viviani",
        "sphere",
        "ellipsoid",
        pytest.param("torus", marks=pytest.mark.slow),
        "torus_tight",
        pytest.param("horn_torus", marks=pytest.mark.slow),
        "wedges",
    ],
)
def test_recorded_run_gives_the_default_engines_answer(name, tmp_path):
    found = imported(name, tmp_path)
    own = nagpde.decompose(list(found.equations), found.variables, seed=7)
    assert found.engine == "bertini_real"
    euler = [c["vertices"] - c["edges"] + c["faces"] for c in (found.cells.counts, own.cells.counts)]
    # Bertini_real does not mark the circles' crossings, and the sweep gives each sheet its own tip.
    assert euler[0] == euler[1] or name in ("two_circles", "wedges")
    tol = 1e-10 if found.dimension == 1 else 1e-6
    f = " + ".join(found.variables) + " + 1"
    first, second = (nagpde.solve(shape, f, tol=tol) for shape in (found, own))
    assert len(found.singular_points) == len(own.singular_points)
    for point in [*own.cells.edge_points[:8], *(s.point for s in own.singular_points)]:
        assert first.values_at(point) == pytest.approx(second.values_at(point), abs=tol)


def test_recorded_horn_torus_has_its_singular_vertex(tmp_path):
    found = imported("horn_torus", tmp_path)
    assert (found.cells.vertices == 0).all(axis=1).sum() == 1
    found.save(tmp_path / "horn.nag")
    again = nagpde.load(tmp_path / "horn.nag")
    assert np.array_equal(again.cells.face_edges, found.cells.face_edges)
    check_case("horn torus", found=again)


def test_recorded_parabola_is_unbounded(tmp_path):
    with pytest.raises(nagpde.InputError, match="unbounded"):
        imported("parabola", tmp_path)


def test_inequality_cuts_a_recorded_run(tmp_path):
    (arc,) = imported("parabola", tmp_path, "x^2 + y^2 <= 2").pieces
    assert arc.measure == pytest.approx(5**0.5 + np.arcsinh(2) / 2)
    (cap,) = imported("sphere", tmp_path, "z >= 0").pieces
    assert cap.measure == pytest.approx(2 * np.pi)


@pytest.mark.skipif(
    not (shutil.which("bertini") and shutil.which("bertini_real")),
    reason="Bertini and Bertini_real are not on PATH",
)
@pytest.mark.parametrize("name", ["cardioid", "sphere"])
def test_live_engine(name):
    from reference import CASES

    check_case(name, found=quietly(CASES[name]["equations"], engine="bertini_real"))
