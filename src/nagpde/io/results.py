"""Solutions and spectra as .npz files that reopen whole, as docs/file-format.md describes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nagpde.decomposition.shape import Shape
from nagpde.io.archive import shape_arrays, shape_from
from nagpde.io.atomic import PathLike, replacing
from nagpde.io.npz import blaming, check_layout, checked_header, encoded, nested, require, under

FORMAT, VERSION = "nagpde result", 2


@dataclass(frozen=True, eq=False)
class Stored:
    shape: Shape
    levels: Sequence[dict[str, np.ndarray]]  # for each piece, in its method's own form
    facts: dict[str, Any]  # the `kind` of result, its `method`, and its errors
    arrays: dict[str, Any]


def save_result(result: Stored, path: PathLike) -> None:
    arrays: dict[str, Any] = result.arrays | nested("shape", shape_arrays(result.shape))
    for k, level in enumerate(result.levels):
        arrays |= nested(f"level{k}", level)
    is_new = result.facts.get("coupled") or any(name.startswith("solver") for name in arrays)
    version = VERSION if is_new else 1  # earlier releases can read the rest
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, result=encoded({"format": FORMAT, "version": version, **result.facts}), **arrays)


def result_from(arrays: dict[str, np.ndarray], path: PathLike) -> Stored:
    with blaming(path):
        facts = checked_header(arrays["result"], FORMAT, VERSION, path)
        check_layout(arrays)
    shape = shape_from(under("shape", arrays), path)
    with blaming(path):
        require(set(arrays["piece"].tolist()) == set(range(len(shape.pieces))), "nodes lie on no piece")
    return Stored(shape, [under(f"level{k}", arrays) for k in range(len(shape.pieces))], facts, arrays)
