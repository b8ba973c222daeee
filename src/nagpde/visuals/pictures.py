"""Solutions and decompositions, drawn in the format that a path asks for."""

import os
from collections.abc import Sequence

from matplotlib.figure import Figure

from nagpde.decomposition.shape import Shape
from nagpde.io.export import PICTURES, NodalData
from nagpde.visuals.cells import decomposition_scene
from nagpde.visuals.drawing import scene_figure
from nagpde.visuals.figure import checked_suffix, save_figure
from nagpde.visuals.page import save_page
from nagpde.visuals.solution import solution_scene


def solution_figure(data: NodalData, coordinates: Sequence[str] | None = None) -> Figure:
    return scene_figure(solution_scene(data, coordinates))


def save_solution_picture(
    data: NodalData, path: str | os.PathLike[str], coordinates: Sequence[str] | None = None
) -> None:
    if checked_suffix(path, PICTURES) == ".html":
        save_page(solution_scene(data, coordinates), path)
    else:
        save_figure(solution_figure(data, coordinates), path)


def plot_decomposition(
    shape: Shape,
    path: str | os.PathLike[str] | None = None,
    coordinates: Sequence[str] | None = None,
) -> Figure | None:
    """The figure of the cells and singular points, or None once they are saved to `path`."""
    if path is None:
        return scene_figure(decomposition_scene(shape, coordinates))
    if checked_suffix(path, PICTURES) == ".html":
        save_page(decomposition_scene(shape, coordinates), path)
    else:
        save_figure(scene_figure(decomposition_scene(shape, coordinates)), path)
    return None
