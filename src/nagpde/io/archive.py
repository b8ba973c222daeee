"""The .nag file, which docs/file-format.md describes."""

import json
import os
from dataclasses import fields
from typing import Any

import numpy as np

from nagpde.decomposition.cells import Cells
from nagpde.decomposition.piece import Piece
from nagpde.decomposition.shape import Shape, SingularPoint
from nagpde.errors import InputError
from nagpde.io.atomic import replacing
from nagpde.io.npz import read_arrays
from nagpde.io.pieces import KINDS, require

FORMAT, VERSION = "nagpde decomposition", 1
WHAT = "a nagpde decomposition (`nagpde decompose` writes one)"


def save_shape(shape: Shape, path: str | os.PathLike[str]) -> None:
    arrays = {f"cells/{f.name}": getattr(shape.cells, f.name) for f in fields(Cells)}
    header = {"format": FORMAT, "version": VERSION, **shape.report()}
    for k, (piece, entry) in enumerate(zip(shape.pieces, header["pieces"])):
        own = KINDS[piece.kind][0](piece, entry)
        arrays |= {f"piece{k}/{name}": array for name, array in {"origin": piece.origin, **own}.items()}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)


def load_shape(path: str | os.PathLike[str]) -> Shape:
    return shape_from(read_arrays(path, WHAT), path)


def shape_from(arrays: dict[str, np.ndarray], path: str | os.PathLike[str]) -> Shape:
    if "header" not in arrays:
        raise InputError(f"{path} is not {WHAT}")
    try:
        header = json.loads(arrays["header"].tobytes())
        if header["format"] != FORMAT:
            raise InputError(f"{path} is not {WHAT}")
        if header["version"] > VERSION:
            raise InputError(
                f"{path} has format version {header['version']}, "
                f"and this nagpde reads up to {VERSION}: upgrade nagpde"
            )
        require(all(np.isfinite(array).all() for array in arrays.values()), "a number is not finite")
        return _shape(header, arrays)
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, ArithmeticError) as error:
        raise InputError(f"{path} is damaged ({error})") from None


def _shape(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Shape:
    variables, dimension = tuple(map(str, header["variables"])), header["dimension"]
    require(dimension in (1, 2) and header["pieces"], "no pieces")
    singular = tuple(
        SingularPoint(
            np.array(s["point"], float).reshape(len(variables)), tuple(s["local_degrees"]), s["sheets"]
        )
        for s in header["singular_points"]
    )
    pieces: list[Piece] = []
    for k, entry in enumerate(header["pieces"]):
        own = {
            name.split("/", 1)[1]: array for name, array in arrays.items() if name.startswith(f"piece{k}/")
        }
        require(own["origin"].shape == (len(variables),), "a piece has the wrong number of coordinates")
        pieces.append(KINDS["curve" if dimension == 1 else "surface"][1](own, entry, singular))
    cells = Cells(*(arrays[f"cells/{f.name}"] for f in fields(Cells)))
    require(cells.vertices.shape[1:] == (len(variables),), "the cells have the wrong number of coordinates")
    require(0 <= cells.edges.min() <= cells.edges.max() < len(cells.vertices), "edges name missing vertices")
    equations = tuple(map(str, header["equations"]))
    return Shape(
        variables, equations, dimension, header["engine"], header["seed"], cells, tuple(pieces), singular
    )
