"""Run the examples of the gallery and the tutorial, which check their numbers, and redraw the pictures.

Run as `python examples/gallery.py [--meshes] [NAME ...]`, where a name is that of a picture. `--meshes`
checks the exported mesh of each shape instead.
"""

import re
import runpy
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import meshio
import numpy as np
from PIL import Image, ImageChops, ImageOps

import nagpde
from nagpde.geometry.triangulations import edges_of, least_angles

DOCS = Path(__file__).resolve().parent.parent / "docs"
IMAGES = DOCS / "images" / "gallery"
LARGEST = 900, 560  # pixels
BANNER, BANNER_HEIGHT = ("dziuk", "drums", "cahn-hilliard", "horn"), 330
FINE, AREA = 70, 1e-3  # edges across a shape, and the relative error that its area may then have


def examples() -> tuple[str, dict[str, str]]:
    """The imports, and the code that draws each picture."""
    text = "".join((DOCS / name).read_text("utf-8") for name in ("gallery.md", "tutorial.md"))
    imports, *blocks = re.findall(r"```python\n(.*?)```", text, re.S)
    return imports, {re.search(r'"([\w-]+)\.png"', block)[1]: block for block in blocks}


def run(code: str) -> dict:
    Path("example.py").write_text(code, "utf-8")
    return runpy.run_path("example.py")


def keep(image: Image.Image, path: Path) -> None:
    """As JPEG, which keeps the repository small."""
    path.parent.mkdir(exist_ok=True)
    image.save(path, quality=88, subsampling=0, optimize=True)


def redraw(name: str, code: str) -> str:
    run(code)
    image = Image.open(f"{name}.png").convert("RGB")
    image = image.crop(ImageChops.invert(image).getbbox())
    image.thumbnail(LARGEST, Image.Resampling.LANCZOS)
    keep(ImageOps.expand(image, 8, "white"), IMAGES / f"{name}.jpg")
    return ""


def check_mesh(name: str, code: str) -> str:
    if not (start := re.match(r"(?s).*?\bshape = .*?\)\n(?! )", code)):
        return "has no single shape"
    shape = run(start[0])["shape"]
    path = "shape.msh" if len(shape.variables) <= 3 else "shape.vtu"  # which keeps the further coordinates
    shape.save(path, mesh_size=shape.pieces[0].size / FINE)
    mesh = meshio.read(path, "gmsh" if path.endswith("msh") else None)
    further = [own for key, own in mesh.point_data.items() if key.startswith("coordinate_")]
    mesh.points, measure = np.column_stack([mesh.points, *further]), sum(own.measure for own in shape.pieces)
    cells = mesh.cells_dict["line" if shape.dimension == 1 else "triangle"]
    sides = mesh.points[cells[:, 1:]] - mesh.points[cells[:, :1]]
    error = np.sqrt(np.abs(np.linalg.det(sides @ sides.mT))).sum() / shape.dimension / measure - 1
    euler = len(mesh.points) - len(cells)
    if shape.dimension == 2:
        euler += 2 * len(cells) - len(edges_of(cells)[0])
    assert euler == sum(piece.euler_characteristic for piece in shape.pieces) and abs(error) < AREA, (
        euler,
        error,
    )
    angle = np.degrees(least_angles(mesh.points[cells]).min()) if shape.dimension == 2 else np.nan
    return f"measure off by {error:.0e}, least angle {angle:.1f}"


def banner() -> None:
    """The README's picture."""
    images = [Image.open(IMAGES / f"{name}.jpg").convert("RGB") for name in BANNER]
    images = [
        own.resize((own.width * BANNER_HEIGHT // own.height, BANNER_HEIGHT), Image.Resampling.LANCZOS)
        for own in images
    ]
    gap = np.full((BANNER_HEIGHT, 30, 3), 255, np.uint8)
    keep(
        Image.fromarray(np.hstack([part for own in images for part in (gap, own)][1:])), IMAGES / "banner.jpg"
    )


def main(words: list[str]) -> int:
    (imports, blocks), failed = examples(), 0
    task = check_mesh if "--meshes" in words else redraw
    for name in [word for word in words if word != "--meshes"] or blocks:
        start = time.process_time()
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            try:
                verdict = "ok " + task(name, imports + blocks[name])
            except (AssertionError, nagpde.NagpdeError) as error:
                verdict, failed = f"WRONG {error!r}", failed + 1
        print(f"{name:16} {time.process_time() - start:6.1f} s  {verdict}", flush=True)
    if task is redraw and all((IMAGES / f"{name}.jpg").exists() for name in BANNER):
        banner()
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
