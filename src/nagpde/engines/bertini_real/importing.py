"""A finished Bertini_real run, read without the binaries."""

import os
import re
from pathlib import Path

from ...algebra.frame import terms
from ...algebra.ring import polynomials
from ...decomposition.cells import Cells
from ...errors import InputError, warn
from ...text import Equations
from ...text.classic import read_classic
from ...text.files import read_text
from ...text.source import Source
from .assembly import union
from .component import read_component
from .formats import read_header, read_witness_points
from .versions import naming_version

_FOLDER = re.compile(r".*_dim_([12])_comp_([0-9]+)")
_DEFLATION = re.compile(r"f_[0-9]+_[0-9]+")  # the functions that Bertini_real adds to a multiple component


def read_run(folder: str | os.PathLike[str]) -> tuple[Equations, int, Cells]:
    """The equations, dimension and cells of one component's folder, or of all those in the folder above."""
    folders = _component_folders(Path(folder))
    equations = _equations(folders[0])
    for other in folders[1:]:
        found = _equations(other)
        if (found.variables, found.expressions) != (equations.variables, equations.expressions):
            raise InputError(f"{folders[0]} and {other} are from different equations: import one of them")
    n, dimension = len(equations.variables), read_header(folders[0]).dimension
    ring, polys = polynomials(equations.expressions, equations.variables)
    system = [terms(poly) for poly in map(ring.numeric, polys) if poly != 0]
    if not system:
        raise InputError(f"the equations in {folders[0]} are all zero")
    cells = union([read_component(path, system, n) for path in folders], n)
    known = sum(d == dimension for d, _ in read_witness_points(folders[0] / "witness_data", n))
    if known > len(folders):
        warn(f"{folder} holds only {len(folders)} of the {known} components of dimension {dimension}")
    return equations, dimension, cells


def _component_folders(folder: Path) -> list[Path]:
    try:
        names = sorted(os.listdir(folder))
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror}") from None
    matches = [match for name in names if (match := _FOLDER.fullmatch(name)) and (folder / name).is_dir()]
    if not matches:
        if {"decomp", "V.vertex", "run_metadata"}.isdisjoint(names):
            raise InputError(f"{folder} holds no Bertini_real output: it has no output_dim_D_comp_C folder")
        return [folder]
    top = max(match[1] for match in matches)
    numbers = [match[2] for match in matches if match[1] == top]
    if len(set(numbers)) < len(numbers):
        raise InputError(f"{folder} holds several runs of one component: name the folder of one")
    return [folder / match[0] for match in matches if match[1] == top]


def _equations(folder: Path) -> Equations:
    """From the copy that Bertini_real made: the input above the folder may have changed since."""
    with naming_version(folder):
        path = folder / read_header(folder).input_name
    if not os.path.isfile(path):
        raise InputError(f"{path} is missing, or {folder / 'decomp'}, which names it, is damaged")
    source = Source(read_text(path), str(path))
    return read_classic(source, _DEFLATION if path.name.endswith("_deflated") else None)
