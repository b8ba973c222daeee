"""Read NumPy archives that may be damaged, and that never run code."""

import io
import math
import os
import zipfile

import numpy as np

from nagpde.errors import InputError
from nagpde.limits import MAX_FILE_BYTES


def read_arrays(path: str | os.PathLike[str], what: str) -> dict[str, np.ndarray]:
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
