"""The decomposition that users hold."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from nagpde.api.checks import View, check_view
from nagpde.decomposition.shape import Shape
from nagpde.io.archive import save_shape

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Decomposition(Shape):
    """A real algebraic curve or surface, cut into cells and closed pieces."""

    @classmethod
    def of(cls, shape: Shape) -> "Decomposition":
        return cls(**vars(shape))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the one file that `nagpde.load` and `nagpde solve` read."""
        save_shape(self, path)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        coordinates: Sequence[str] | None = None,
        view: View | None = None,
    ) -> "Figure | None":
        """Draw the cells and singular points, into a .png, .svg, .pdf or .html file if one is named."""
        from nagpde.visuals import plot_decomposition

        return plot_decomposition(self, path, coordinates, check_view(view))
