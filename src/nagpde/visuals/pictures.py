"""Solutions and decompositions, drawn in the format that a path asks for."""

import os
from collections.abc import Sequence
from dataclasses import replace

from matplotlib.figure import Figure

from nagpde.decomposition.shape import Shape
from nagpde.io.atomic import checked_suffix
from nagpde.io.export import PICTURES, NodalData
from nagpde.visuals.cells import decomposition_scene
from nagpde.visuals.drawing import scene_figure
from nagpde.visuals.figure import save_figure
from nagpde.visuals.page import save_page
from nagpde.visuals.scene import Scene
from nagpde.visuals.solution import solution_scene

View = tuple[float, float] | None


def solution_figure(data: NodalData, coordinates: Sequence[str] | None = None, view: View = None) -> Figure:
    return scene_figure(_seen(solution_scene(data, coordinates), view))


def save_solution_picture(
    data: NodalData, path: str | os.PathLike[str], coordinates: Sequence[str] | None = None, view: View = None
) -> None:
    checked_suffix(path, PICTURES)
    _save(_seen(solution_scene(data, coordinates), view), path)


def plot_decomposition(
    shape: Shape,
    path: str | os.PathLike[str] | None = None,
    coordinates: Sequence[str] | None = None,
    view: View = None,
) -> Figure | None:
    """The figure of the cells and singular points, or None once they are saved to `path`."""
    scene = _seen(decomposition_scene(shape, coordinates), view)
    if path is None:
        return scene_figure(scene)
    _save(scene, path)
    return None


def _seen(scene: Scene, view: View) -> Scene:
    return scene if view is None else replace(scene, eye=view)


def _save(scene: Scene, path: str | os.PathLike[str]) -> None:
    if checked_suffix(path, PICTURES) == ".html":
        save_page(scene, path)
    else:
        save_figure(scene_figure(scene), path)
