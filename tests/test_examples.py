"""The examples, with the paper's tables pinned, and every snippet of the manual."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import nagpde
from nagpde.cli import main

ROOT = Path(__file__).parent.parent
CURVES, SURFACES = (runpy.run_path(ROOT / "examples" / f"paper_{name}.py") for name in ("curves", "surfaces"))


@pytest.mark.parametrize("table", ["global", *CURVES["ELLIPSES"]], ids=str)
def test_ellipse_tables(table):
    for _, paper, ours in (
        CURVES["global_ellipse"]() if table == "global" else CURVES["local_ellipse"](*table)
    ):
        assert ours == pytest.approx(paper, rel=0.02, abs=5e-12)


def test_lemniscate_table(capsys):
    rows = CURVES["lemniscate"]()
    _, paper, ours = np.array(rows).T
    assert ours == pytest.approx(paper, rel=0.2)
    assert -np.diff(np.log2(ours)) == pytest.approx([2, 2, 2], abs=0.02)
    CURVES["show"]("Lemniscate", rows)
    assert "3.815e-04  4.300e-04" in capsys.readouterr().out


@pytest.mark.parametrize("spacing", ["uniform", "curvature"])
def test_cardioid_table(spacing):
    assert all(ours <= paper for _, paper, ours in CURVES["pinned_cardioid"](spacing))


@pytest.mark.parametrize("a", [1, 10, 50])
def test_ellipsoid_table(a):
    assert all(
        points <= allowed and ours <= paper for allowed, points, paper, ours in SURFACES["ellipsoid"](a)
    )


@pytest.mark.slow
def test_horn_torus_table(capsys):
    rows = SURFACES["horn_torus"]()
    ((allowed, points, paper, ours),) = rows
    assert points <= allowed and ours <= paper / 10
    SURFACES["show"]("Horn torus", rows)
    assert "3.075e-04" in capsys.readouterr().out


@pytest.mark.slow
def test_reaction_diffusion_forms_spots(tmp_path, monkeypatch):
    script, evolve = ROOT / "examples" / "reaction_diffusion.py", nagpde.evolve
    coarse = {"n": 7000, "order": 4, "until": 10}
    monkeypatch.setattr(nagpde, "evolve", lambda shape, **given: evolve(shape, **given | coarse))
    monkeypatch.setattr("sys.argv", [str(script), str(tmp_path / "u.png")])
    u = runpy.run_path(script)["u"]
    assert u.values.max() > 2.5 and np.median(u.values) < 1 and u.shape.singular_points
    assert (tmp_path / "u.png").exists() and len(script.read_text().splitlines()) <= 20


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cahn_hilliard", "wave_through_a_neck", "spiral_waves"])
def test_written_examples(name, tmp_path, monkeypatch):
    script, evolve = ROOT / "examples" / f"{name}.py", nagpde.evolve

    def briefly(shape, until, **given):
        return evolve(shape, until=until / 20, **given)

    monkeypatch.setattr(nagpde, "evolve", briefly)
    monkeypatch.setattr("sys.argv", [str(script), str(tmp_path / "u.png")])
    u = runpy.run_path(script)["u"]
    assert (tmp_path / "u.png").exists() and len(script.read_text().splitlines()) < 20
    assert np.abs(u.values - u.frames[0].values).max() > 0.05


PAGES = [
    ROOT / "README.md",
    *(
        ROOT / "docs" / name
        for name in ("command-line.md", "python-api.md", "file-format.md", "pictures.md", "regions.md")
    ),
    *(
        ROOT / "docs" / name
        for name in ("equations.md", "written.md", "quantities.md", "tutorial.md", "families.md")
    ),
    *(ROOT / "docs" / name for name in ("level-sets.md", "projective.md")),
]


SLOW = dict.fromkeys(
    (
        "pictures.md",
        "written.md",
        "quantities.md",
        "tutorial.md",
        "families.md",
        "level-sets.md",
        "projective.md",
        "regions.md",
    ),
    pytest.mark.slow,
)


@pytest.mark.parametrize("page", [pytest.param(p, id=p.name, marks=SLOW.get(p.name, ())) for p in PAGES])
@pytest.mark.filterwarnings("ignore::nagpde.NagpdeWarning")
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, script = re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.S), ""
    commands = [
        line[2:]
        for kind, text in blocks
        if kind == "console"
        for line in text.replace("\\\n", "").splitlines()
        if line.startswith("$ nagpde")
    ]
    for command in commands:
        done = CliRunner().invoke(main, shlex.split(command, comments=True)[1:])
        assert done.exit_code == 0, (command, done.stderr)
    if script := "\n".join(text for kind, text in blocks if kind == "python"):
        Path("snippet.py").write_text(script)
        runpy.run_path("snippet.py")
    assert commands or script


def test_the_gallery_has_a_picture_for_each_example_and_one_runs(tmp_path, monkeypatch):
    gallery = runpy.run_path(ROOT / "examples" / "gallery.py")
    imports, blocks = gallery["examples"]()
    assert {path.stem for path in gallery["IMAGES"].iterdir()} == {*blocks, "banner"}
    assert all("assert" in code for code in blocks.values())
    monkeypatch.chdir(tmp_path)
    gallery["run"](imports + blocks["lemniscate"])
    assert (tmp_path / "lemniscate.png").exists()
