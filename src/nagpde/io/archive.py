"""The .nag file, which docs/file-format.md describes."""

from dataclasses import fields
from typing import Any

import numpy as np

from nagpde.decomposition.cells import Cells
from nagpde.decomposition.piece import Piece
from nagpde.decomposition.shape import Shape, SingularCurve, SingularPoint
from nagpde.errors import InputError
from nagpde.geometry.veronese import FIELDS, Veronese
from nagpde.io.atomic import PathLike, replacing
from nagpde.io.npz import blaming, check_layout, checked_header, encoded, nested, read_arrays, require, under
from nagpde.io.pieces import KINDS
from nagpde.limits import MAX_VARIABLES

FORMAT, VERSION = "nagpde decomposition", 3
WHAT = "a nagpde decomposition (`nagpde decompose` writes one)"


def save_shape(shape: Shape, path: PathLike) -> None:
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **shape_arrays(shape))


def shape_arrays(shape: Shape) -> dict[str, Any]:
    arrays = {f"cells/{f.name}": getattr(shape.cells, f.name) for f in fields(Cells)}
    header = {"format": FORMAT, "version": VERSION, **shape.report(), "thin": shape.thin}
    for singular, entry in zip(shape.singular_points, header["singular_points"]):
        entry["point"] = singular.point.tolist()  # in the image, if the shape is projective
    for curve, entry in zip(shape.singular_curves, header["singular_curves"]):
        entry["points"] = curve.points.tolist()
    for k, (piece, entry) in enumerate(zip(shape.pieces, header["pieces"])):
        kind = entry["kind"] = "projective" if shape.embedding and shape.dimension == 2 else piece.kind
        arrays |= nested(f"piece{k}", {"origin": piece.origin, **KINDS[kind][0](piece, entry)})
    return arrays | {"header": encoded(header)}


def load_shape(path: PathLike) -> Shape:
    return shape_from(read_arrays(path, WHAT), path)


def shape_from(arrays: dict[str, np.ndarray], path: PathLike) -> Shape:
    if "header" not in arrays:
        raise InputError(f"{path} is not {WHAT}")
    with blaming(path):
        header = checked_header(arrays["header"], FORMAT, VERSION, path)
        check_layout(arrays)
        require(all(np.isfinite(array).all() for array in arrays.values()), "a number is not finite")
        return _shape(header, arrays)


def _shape(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Shape:
    variables, dimension = tuple(map(str, header["variables"])), header["dimension"]
    embedding = Veronese(header["projective"], variables) if "projective" in header else None
    require(
        not embedding or (embedding.field in FIELDS and len(variables) <= MAX_VARIABLES),
        "the space is unknown",
    )
    variables = embedding.variables if embedding else variables
    require(dimension in (1, 2) and header["pieces"], "no pieces")
    singular = tuple(
        SingularPoint(
            np.array(s["point"], float).reshape(len(variables)), tuple(s["local_degrees"]), s["sheets"]
        )
        for s in header["singular_points"]
    )
    pieces: list[Piece] = []
    for k, entry in enumerate(header["pieces"]):
        own = under(f"piece{k}", arrays)
        require(own["origin"].shape == (len(variables),), "a piece has the wrong number of coordinates")
        kind = entry["kind"] if header["version"] > 1 else "curve" if dimension == 1 else "surface"
        require(kind in KINDS, f"a piece is of the unknown kind {kind!r}; a newer nagpde may know it")
        pieces.append(KINDS[kind][1](own, entry, singular))
    cells = Cells(*(arrays[f"cells/{f.name}"] for f in fields(Cells)))
    require(cells.vertices.shape[1:] == (len(variables),), "the cells have the wrong number of coordinates")
    require(0 <= cells.edges.min() <= cells.edges.max() < len(cells.vertices), "edges name missing vertices")
    equations = tuple(map(str, header["equations"]))
    parameters = {str(name): str(value) for name, value in dict(header.get("parameters", {})).items()}
    engine, seed = header["engine"], header["seed"]
    curves = tuple(
        SingularCurve(np.array(c["points"], float).reshape(-1, len(variables)), int(c["sheets"]))
        for c in header.get("singular_curves", ())
    )
    later = parameters, tuple(map(str, header.get("inequalities", ()))), curves, bool(header.get("thin"))
    region = str(header.get("region", ""))
    return Shape(
        variables,
        equations,
        dimension,
        engine,
        seed,
        cells,
        tuple(pieces),
        singular,
        *later,
        region,
        embedding,
    )
