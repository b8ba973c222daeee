"""Finished runs: the recorded output of Bertini_real 1.6.1, whole and damaged."""

import random
import re
import shutil
import tarfile
import warnings
from pathlib import Path

import numpy as np
import pytest
import sympy

from nagpde.engines.bertini_real import read_run
from nagpde.errors import InputError, NagpdeWarning

pytestmark = pytest.mark.filterwarnings("error::nagpde.errors.NagpdeWarning")


@pytest.fixture
def unpack(tmp_path):
    def unpacked(name):
        with tarfile.open(Path(__file__).parent / "data" / f"{name}.tar.xz") as archive:
            for member in filter(tarfile.TarInfo.isfile, archive):
                (tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
        return tmp_path / name

    return unpacked


def residual(equations, cells):
    points = np.vstack([cells.vertices, cells.edge_points, cells.face_points])
    return np.abs(sympy.lambdify(equations.variables, equations.expressions)(*points.T)).max()


@pytest.mark.parametrize(
    ("name", "vertices", "edges", "loose_ends"),
    [
        ("ellipse", 2, 2, 0),
        ("lemniscate", 5, 6, 0),
        ("cardioid", 4, 4, 0),
        ("two_circles", 6, 8, 0),
        ("viviani", 5, 6, 0),
        ("parabola", 3, 2, 2),
    ],
)
def test_curves(unpack, name, vertices, edges, loose_ends):
    equations, dimension, cells = read_run(unpack(name))
    assert dimension == 1
    assert cells.counts == {"vertices": vertices, "edges": edges, "faces": 0}
    assert (np.bincount(cells.edges.ravel()) % 2).sum() == loose_ends
    assert residual(equations, cells) < 1e-12


@pytest.mark.parametrize(
    ("name", "faces", "euler"),
    [("sphere", 2, 2), ("ellipsoid", 2, 2), ("torus", 28, 0), ("torus_tight", 28, 0), ("horn_torus", 32, 1)],
)
def test_surfaces_close_up(unpack, name, faces, euler):
    equations, dimension, cells = read_run(unpack(name))
    assert (dimension, len(cells.face_points)) == (2, faces)
    assert len(cells.vertices) - len(cells.edges) + faces == euler
    assert (np.bincount(cells.face_edges, minlength=len(cells.edges)) == 2).all()
    for boundary in np.split(cells.face_edges, cells.face_offsets[1:-1]):
        assert set(np.unique(cells.edges[boundary], return_counts=True)[1]) == {2}
    assert residual(equations, cells) < 1e-11


def test_horn_torus_has_its_singular_point_once(unpack):
    cells = read_run(unpack("horn_torus"))[2]
    assert (np.linalg.norm(cells.vertices, axis=1) < 1e-6).sum() == 1


def test_one_component_of_two_warns(unpack):
    with pytest.warns(NagpdeWarning, match="only 1 of the 2 components"):
        cells = read_run(unpack("two_circles") / "output_dim_1_comp_1")[2]
    assert len(cells.edges) == 4


def test_equations_come_from_the_run_itself(unpack):
    folder = unpack("ellipse")
    (folder / "input").write_text("edited since")
    copy = folder / "output_dim_1_comp_0" / "input_dim_1_comp_0_deflated"
    copy.write_text(copy.read_text().replace("function f1;", "function f1, f_1_1;\nf_1_1 = x;"))
    assert read_run(folder)[0].texts == ("x^2 + 50*y^2 - 1",)


def test_runs_of_different_equations_are_not_mixed(unpack):
    folder = unpack("ellipse")
    shutil.copytree(unpack("two_circles") / "output_dim_1_comp_1", folder / "output_dim_1_comp_1")
    with pytest.raises(InputError, match="different equations"):
        read_run(folder)


def test_folders_without_a_run(tmp_path):
    with pytest.raises(InputError, match="no Bertini_real output"):
        read_run(tmp_path)
    with pytest.raises(InputError, match="cannot read the folder"):
        read_run(tmp_path / "absent")


def test_points_of_another_shape_are_refused(unpack):
    (copy,) = unpack("ellipse").glob("output*/input*")
    copy.write_text(copy.read_text().replace("50", "51"))
    with pytest.raises(InputError, match="V.vertex.*not on the real shape"):
        read_run(copy.parent)


def as_version(folder, version, systems, paths):
    """Rewrite V.vertex with the lists that later releases add to each vertex."""
    generator = random.Random(5)

    def listed(wanted):
        numbers = [str(generator.randrange(3)) for _ in range(generator.randrange(4))]
        return f"{len(numbers)}\n{' '.join(numbers)}\n" if wanted else ""

    path = folder / "V.vertex"
    text, count = re.subn(
        r"(?m)^(-?\d+)\n\n(\d+)\n\n",
        lambda m: f"{m[1]}\n{listed(systems)}{m[2]}\n{listed(paths)}\n",
        path.read_text(),
    )
    assert count == int(text.split()[0])
    path.write_text(text)
    (folder / "run_metadata").write_text(f"{version}\n/home\n")


@pytest.mark.parametrize("name", ["lemniscate", "sphere"])
@pytest.mark.parametrize(
    ("version", "systems", "paths"),
    [("1.7.0", 0, 0), ("1.8.0", 0, 1), ("1.9.0", 1, 1), ("1.9.0", 0, 1), ("", 1, 1)],
)
def test_later_versions(unpack, name, version, systems, paths):
    (folder,) = unpack(name).glob("output*")
    expected = read_run(folder)[2]
    as_version(folder, version, systems, paths)
    cells = read_run(folder)[2]
    assert np.array_equal(cells.vertices, expected.vertices) and np.array_equal(cells.edges, expected.edges)


def test_an_unknown_version_is_named(unpack):
    (folder,) = unpack("ellipse").glob("output*")
    as_version(folder, "1.12.0", True, True)
    with pytest.warns(NagpdeWarning, match="1.12.0 is an unknown version"):
        assert len(read_run(folder)[2].edges) == 2
    for name in ("V.vertex", "decomp"):
        (folder / name).write_text((folder / name).read_text() + "7\n")
        with pytest.raises(InputError, match=f"unknown version of Bertini_real, '1.12.0'.*{name}"):
            read_run(folder)


@pytest.mark.parametrize("name", ["lemniscate", "sphere"])
def test_an_input_name_with_spaces(unpack, name):
    (folder,) = unpack(name).glob("output*")
    expected = read_run(folder)[2].counts
    old = "input_dim_"
    for path in [*folder.rglob("decomp"), folder / "V.vertex"]:
        path.write_text(path.read_text().replace(old, "my 2  shapes_dim_"))
    for path in folder.glob(old + "*"):
        path.rename(path.with_name(path.name.replace(old, "my 2  shapes_dim_")))
    assert read_run(folder)[2].counts == expected


def test_rounded_points_are_refined(unpack):
    (path,) = unpack("viviani").glob("output*/V.vertex")
    path.write_text(re.sub(r"(\.\d{7})\d+", r"\1", path.read_text()))
    equations, _, cells = read_run(path.parent)
    assert len(cells.edges) == 6
    assert residual(equations, cells) < 1e-12


def test_an_open_curve_is_refused(unpack):
    (path,) = unpack("lemniscate").glob("output*/E.edge")
    path.write_text(path.read_text().replace("3 11 4", "3 3 3"))
    with pytest.raises(InputError, match="E.edge.*does not close up"):
        read_run(path.parent)


def test_a_face_that_cannot_be_settled_is_reported(unpack):
    (path,) = unpack("torus").glob("output*/curve_crit/E.edge")
    path.write_text(path.read_text().replace("3 8 9", "3 3 3"))
    with pytest.warns(NagpdeWarning, match="faces in output_dim_2_comp_0 lack a side"):
        read_run(path.parents[1])


def test_sides_are_rebuilt_without_bertini_reals_own(unpack):
    (folder,) = unpack("torus").glob("output*")
    for path in folder.glob("curve_critslice_[1256]/E.edge"):
        count = int(path.read_text().split()[0])
        path.write_text(f"{count}\n" + "0 0 0\n" * count)
    assert read_run(folder)[2].counts == {"vertices": 28, "edges": 56, "faces": 28}


@pytest.mark.parametrize(("name", "trials"), [("lemniscate", 150), ("sphere", 150), ("horn_torus", 15)])
def test_damage_is_named_or_harmless(unpack, name, trials):
    (folder,) = unpack(name).glob("output*")
    expected = read_run(folder)[2].counts
    patterns = ("V.vertex", "decomp", "S.surf", "F.faces", "**/E.edge", "witness_data")
    files = sorted(path for pattern in patterns for path in folder.glob(pattern))
    generator = random.Random(4)
    refused = 0
    for _ in range(trials):
        path = generator.choice(files)
        whole = path.read_bytes()
        field = generator.choice(list(re.finditer(rb"\S+", whole)))
        junk = generator.choice([b"", b"0", b"1", b"3", b"-1", b"nan", b"1e300", b"9" * 30, b"\xff", b"2 2"])
        cut = generator.random() < 0.3
        path.write_bytes(
            whole[: field.end() - 1] if cut else whole[: field.start()] + junk + whole[field.end() :]
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", NagpdeWarning)
            warnings.simplefilter("error", RuntimeWarning)
            try:
                equations, _, cells = read_run(folder)
            except InputError as error:
                assert str(path if cut else folder) in str(error)
                refused += 1
            else:
                assert residual(equations, cells) < 1e-11
                assert caught or cells.counts == expected, (path, field, junk)
        path.write_bytes(whole)
    assert refused > trials / 3
