"""The decomposition that users hold."""

from __future__ import annotations  # or `inspect.signature` would look for the types that are not imported

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nagpde.api import notebook
from nagpde.api.checks import View
from nagpde.api.options import checked_options
from nagpde.api.quantity import Computable
from nagpde.decomposition.shape import Shape
from nagpde.io.archive import save_shape
from nagpde.io.atomic import PathLike
from nagpde.io.export import MESHES, check_output, export

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Decomposition(Shape, Computable):
    """A real algebraic curve or surface, cut into cells and closed pieces."""

    @classmethod
    def of(cls, shape: Shape) -> Decomposition:
        return cls(**vars(shape))

    def save(
        self,
        path: PathLike,
        coordinates: Sequence[str] | None = None,
        *,
        mesh_size: float | str | None = None,
    ) -> None:
        """Write the one file that `nagpde.load` and `nagpde solve` read; or by its suffix, a mesh."""
        if Path(path).suffix.lower() not in MESHES:
            save_shape(self, path)
            return
        from nagpde.api.sampling import bare

        check_output(path, self.dimension)
        options = checked_options(self.variables, self.parameters, coordinates, None, mesh_size=mesh_size)
        export(bare(self, options.mesh_size), path, coordinates)

    def _repr_html_(self) -> str:
        return notebook.page(self, [self])

    def plot(
        self,
        path: PathLike | None = None,
        coordinates: Sequence[str] | None = None,
        view: View | None = None,
        **options: Any,
    ) -> Figure | None:
        """Draw the cells and singular points, into a .png, .svg, .pdf or .html file if one is named.

        The options are ax, title, size, dpi, cut and axes.
        """
        from nagpde.visuals.pictures import plot_decomposition

        checked = checked_options(self.variables, self.parameters, coordinates, view, **options)
        return plot_decomposition(self, path, checked)
