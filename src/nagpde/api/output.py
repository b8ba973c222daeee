"""Send nodal values to a file or a picture, by the suffix of its path."""

import os
from collections.abc import Sequence

from nagpde.io.export import PICTURES, NodalData, check_output, export


def save_nodal(data: NodalData, path: str | os.PathLike[str], coordinates: Sequence[str] | None) -> None:
    if check_output(path, data.cells.shape[1] - 1) in PICTURES:
        from nagpde.visuals import save_solution_picture  # Matplotlib is slow to import

        save_solution_picture(data, path, coordinates)
    else:
        export(data, path, coordinates)
