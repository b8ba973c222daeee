"""Read what was saved."""

import os

from nagpde.api.shape import Decomposition
from nagpde.io.archive import load_shape


def load(path: str | os.PathLike[str]) -> Decomposition:
    """Read a decomposition that was saved."""
    return Decomposition.of(load_shape(path))
