"""Nodal values, sent to a file or a picture by the suffix of its path."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

from nagpde.api.checks import View, check_view
from nagpde.errors import InputError
from nagpde.io.export import PICTURES, NodalData, check_output, export

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Samples(NodalData):
    """Values at nodes, without the shape and the method that would interpolate them."""

    def save(
        self, path: str | os.PathLike[str], coordinates: Sequence[str] | None = None, view: View | None = None
    ) -> None:
        if check_output(path, self.cells.shape[1] - 1) in PICTURES:
            from nagpde.visuals import save_solution_picture  # Matplotlib is slow to import

            save_solution_picture(self, path, coordinates, check_view(view))
        else:
            export(self, path, coordinates)

    def plot(self, coordinates: Sequence[str] | None = None, view: View | None = None) -> "Figure":
        from nagpde.visuals import solution_figure

        return solution_figure(self, coordinates, check_view(view))

    def __call__(self, points: Any) -> NoReturn:
        raise InputError(
            "this file holds values at the nodes alone, without their shape, so u cannot be evaluated; "
            "solve on the decomposition and save the solution again"
        )

    values_at = __call__
