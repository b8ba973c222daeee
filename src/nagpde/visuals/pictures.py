"""Solutions and decompositions, drawn in the format that a path asks for."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from nagpde.decomposition.shape import Shape
from nagpde.errors import InputError
from nagpde.io.atomic import PathLike, checked_suffix
from nagpde.io.export import PICTURES, NodalData
from nagpde.io.options import OutputOptions
from nagpde.visuals.cells import decomposition_scene
from nagpde.visuals.colouring import Colouring
from nagpde.visuals.figure import save_figure
from nagpde.visuals.layout import panels_figure, scene_figure
from nagpde.visuals.page import save_page
from nagpde.visuals.solution import solution_scene

USUAL = OutputOptions()


def solution_figure(data: NodalData, options: OutputOptions = USUAL) -> Figure:
    """A complex function gets two panels, unless a part is chosen or there is room for one alone."""
    if not np.iscomplexobj(data.values) or options.part or options.ax is not None:
        return scene_figure(solution_scene(data, options), options)
    plain = replace(options, title=None, label=None)
    parts = replace(plain, part="modulus"), replace(plain, part="phase", cmap=None, contours=0)
    return panels_figure([[solution_scene(data, own)] for own in parts], 2, options, "each")


def grid_figure(
    rows: Sequence[Sequence[NodalData]], titles: Sequence[str], shared: bool, options: OutputOptions
) -> Figure:
    """A panel for each row and unknown. With `shared`, each unknown has one colour bar for all the rows."""
    if options.ax is not None:
        raise InputError("a grid makes axes of its own, and cannot go into ax")
    own = replace(options, flat=options.flat is not False, axes=bool(options.axes))
    groups = []
    for frames in zip(*rows):
        common = Colouring.of(frames, own) if shared else None
        named = [f"{frames[0].name}, {title}".strip(", ") if len(rows[0]) > 1 else title for title in titles]
        groups.append(
            [
                solution_scene(
                    data, replace(own, title=title), common or Colouring.of([data], own, signed=True)
                )
                for data, title in zip(frames, named)
            ]
        )
    count = len(rows) if len(rows) > 1 else len(groups)
    fitting = min(range(1, count + 1), key=lambda k: abs(k - 1.25 * math.sqrt(count)) + 0.7 * (-count % k))
    columns = min(options.grid, count) if options.grid > 0 else count if count <= 4 else fitting
    return panels_figure(
        groups, columns, options, "none" if not shared else "each" if len(rows) == 1 else "group"
    )


def save_solution_picture(data: NodalData, path: PathLike, options: OutputOptions = USUAL) -> None:
    if checked_suffix(path, PICTURES) == ".html":
        save_page(solution_scene(data, options, page=True), path)
    else:
        save_figure(solution_figure(data, options), path, options.dpi)


def plot_decomposition(
    shape: Shape, path: PathLike | None = None, options: OutputOptions = USUAL
) -> Figure | None:
    """The figure of the cells and singular points, or None once they are saved to `path`."""
    scene = decomposition_scene(shape, options.coordinates).with_options(options)
    if path is None:
        return scene_figure(scene, options)
    if checked_suffix(path, PICTURES) == ".html":
        save_page(scene, path)
    else:
        save_figure(scene_figure(scene, options), path, options.dpi)
    return None
