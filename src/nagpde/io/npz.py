"""NumPy archives with a JSON header. They may be damaged, and never run code."""

import io
import json
import math
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from nagpde.errors import InputError
from nagpde.io.atomic import PathLike
from nagpde.limits import MAX_FILE_BYTES


def read_arrays(path: PathLike, what: str) -> dict[str, np.ndarray]:
    if not os.path.isfile(path):
        raise InputError(f"{path}: no such file")
    try:
        with open(path, "rb") as file:
            if file.read(2) != b"PK":
                raise InputError(f"{path} is not {what}")
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(f"{path} holds more than the limit of {MAX_FILE_BYTES:,} bytes")
            return {name.removesuffix(".npy"): _array(archive.read(name)) for name in archive.namelist()}
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy each have several ways to say so
        raise InputError(f"{path} is damaged or truncated ({error})") from None


def _array(data: bytes) -> np.ndarray:
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    return (
        np.frombuffer(data, dtype, math.prod(shape), stream.tell())
        .reshape(shape, order="F" if fortran else "C")
        .copy()
    )


def require(holds: object, fault: str) -> None:
    if not holds:
        raise ValueError(fault)


# By the last part of an array's name: NumPy's kinds of number that it may hold, and its number of axes.
LAYOUT = {
    ("i", 1): "boundaries counts crossings face_edges face_offsets patches piece pinned rim row_offsets",
    ("i", 2): "cells edges joins lines marks monomials rows triangles",
    ("if", 0): "closest scale zoom",
    ("f", 1): "lengths origin parameters radii shift times tip",
    ("f", 2): "bases coefficients edge_points face_points matrix points spans stages terms vertices",
    ("f", 3): "banks guides stretches",
    ("f", 4): "tilts",
    ("c", 1): "phase",
}


def check_layout(arrays: dict[str, np.ndarray]) -> None:
    expected = {name: form for form, names in LAYOUT.items() for name in names.split()}
    for name, array in arrays.items():
        kinds, axes = expected.get(name.rpartition("/")[2], ("biuf", array.ndim))
        known = "/" in name or name in expected  # a result's own values are checked where they are read
        require(not known or (array.dtype.kind in kinds and array.ndim == axes), f"{name} has the wrong type")


@contextmanager
def blaming(path: PathLike) -> Iterator[None]:
    """Whatever goes wrong in making sense of a file's arrays is damage."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, AttributeError, TypeError, ValueError, ArithmeticError, RuntimeError) as error:
        raise InputError(f"{path} is damaged ({error})") from None


def encoded(header: dict[str, Any]) -> np.ndarray:
    return np.frombuffer(json.dumps(header).encode(), np.uint8)


def checked_header(array: np.ndarray, name: str, version: int, path: PathLike) -> dict[str, Any]:
    header = json.loads(array.tobytes())
    if header["format"] != name:
        raise InputError(f"{path} is not a {name}")
    if header["version"] > version:
        raise InputError(
            f"{path} has format version {header['version']}, "
            f"and this nagpde reads up to {version}: upgrade nagpde"
        )
    return header


def nested(folder: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {f"{folder}/{name}": array for name, array in arrays.items()}


def under(folder: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name[len(folder) + 1 :]: array for name, array in arrays.items() if name.startswith(f"{folder}/")}
