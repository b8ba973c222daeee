"""A scene as a Matplotlib figure, in parallel projection."""

import itertools
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from nagpde.visuals.figure import LITERAL, Picture
from nagpde.visuals.scene import COLOUR_MAP, RED, Box, Profile, Scale, Scene, segments

MOST_VECTORS = 5000  # segments; more are rasterized in .svg and .pdf
GRID, FRAME = "#e4e6ea", "#8a9099"


def scene_figure(scene: Scene, pixels: int | None = None) -> Figure:
    figure = Picture(figsize=(10 if scene.profile else 6.8, 5.4), layout="constrained", facecolor="white")
    columns = figure.add_gridspec(1, 2, width_ratios=(3, 2)) if scene.profile else figure.add_gridspec()
    axes = figure.add_subplot(columns[0], aspect="equal", facecolor="white")
    eye = _eye(*scene.view)
    if scene.flat:
        _flat_frame(axes, scene.box)
    else:
        _box_frame(axes, scene.box, eye[:, :3])
    _contents(axes, scene, eye, pixels)
    title = "\n".join(textwrap.wrap(scene.title, 78) + textwrap.wrap(scene.box.note, 78))
    if title:
        axes.set_title(title, fontsize=10, **LITERAL)
    if scene.colour_bar:
        if scene.profile:
            axes = figure.add_subplot(columns[1], box_aspect=0.9, facecolor="white")
            _profile(axes, scene.profile, scene.colour_bar)
        _colour_bar(figure, axes, scene.colour_bar)
    if any(axes.get_legend_handles_labels()[0] for axes in figure.axes):
        style: dict[str, Any] = {"fontsize": 9, "labelcolor": LITERAL["color"], "handletextpad": 0.1}
        figure.legend(loc="outside lower center", ncols=4, frameon=False, **style)
    return figure


def _eye(azimuth: float, elevation: float) -> np.ndarray:
    """The matrix from placed points to (right, up, towards the eye)."""
    c, s, level, rise = np.cos(azimuth), np.sin(azimuth), np.cos(elevation), np.sin(elevation)
    return np.array([[-s, c, 0, 0], [-rise * c, -rise * s, level, 0], [level * c, level * s, rise, 1]])


def _contents(axes: Axes, scene: Scene, eye: np.ndarray, pixels: int | None) -> None:
    raster = None
    if scene.skin:
        from nagpde.visuals.raster import Raster  # late, so that curves do not wait for Numba

        raster = Raster.of(scene.skin, eye, pixels)
        axes.imshow(raster.image, extent=raster.extent, origin="lower", interpolation="antialiased", zorder=2)
    for strokes in scene.strokes:
        ends = strokes.ends @ eye.T
        shown = raster.shows(ends.mean(axis=1)) if raster else np.ones(len(ends), bool)
        lines = LineCollection(
            list(ends[shown, :, :2]),
            colors=strokes.colours[shown],
            linewidths=strokes.widths[shown],
            capstyle="round",
            rasterized=shown.sum() > MOST_VECTORS,
            snap=False,
            zorder=3,
        )
        axes.add_collection(lines, autolim=False)
    for marks in scene.marks:
        seen = marks.points @ eye.T
        shown = raster.shows(seen) if raster else np.ones(len(seen), bool)
        style: dict[str, Any] = {
            "ls": "",
            "marker": marks.symbol,
            "ms": marks.size,
            "mfc": marks.fill,
            "mec": marks.outline,
        }
        if shown.any():
            axes.plot(*seen[shown, :2].T, label=marks.label, mew=0.8, zorder=4, **style)
        if marks.on_top and not shown.all():
            style |= {"mfc": "none", "mec": marks.fill}
            axes.plot(*seen[~shown, :2].T, label=f"{marks.label} (covered)", mew=1.5, zorder=4, **style)


def _flat_frame(axes: Axes, box: Box) -> None:
    for axis, scale, side in zip((axes.xaxis, axes.yaxis), box.scales, box.sides):
        places = [(share - 0.5) * side for share, _ in scale.ticks]
        axis.set_ticks(places, [text for _, text in scale.ticks], fontsize=9, **LITERAL)
        axis.set_label_text(scale.label, **LITERAL)
    axes.set_xlim(-box.sides[0] / 2, box.sides[0] / 2)
    axes.set_ylim(-box.sides[1] / 2, box.sides[1] / 2)
    axes.grid(color=GRID)
    axes.set_axisbelow(True)
    axes.spines[:].set_color(FRAME)


def _box_frame(axes: Axes, box: Box, eye: np.ndarray) -> None:
    """A grid on the three far walls, and numbers along their outer edges."""
    screen = eye[:2].T
    far = -np.sign(eye[2]) * box.sides / 2
    grid, frame = [], []
    for k, scale in enumerate(box.scales):
        i, j = [m for m in range(3) if m != k]
        for share in (0, 1, *(share for share, _ in scale.ticks)):
            bend = np.tile(far, (3, 1))
            bend[0, i], bend[2, j], bend[:, k] = -far[i], -far[j], (share - 0.5) * box.sides[k]
            grid.append(bend @ screen)
        grid.append(np.array([far, far * (1 - 2 * np.eye(3)[k])]) @ screen)
        # The near edge of the floor, or for heights the left one of the walls.
        across = i if k < 2 or far[i] * eye[0, i] > 0 else j
        edge = far * (1 - np.eye(3)[k]) * (1 - 2 * np.eye(3)[across]) @ screen
        along = box.sides[k] * screen[k]
        outward = -far[across] * screen[across] if k < 2 else np.array([-1.0, 0])
        outward = outward / np.linalg.norm(outward)
        frame.append(np.array([edge - along / 2, edge + along / 2]))
        for share, text in scale.ticks:
            foot = edge + (share - 0.5) * along
            frame.append(np.array([foot, foot + 0.012 * outward]))
            _text(axes, text, foot, outward, 7, fontsize=8)
        widest = max((len(text) for _, text in scale.ticks), default=0)
        gap = 15 + abs(outward[0]) * 5 * widest + abs(outward[1]) * 8
        _text(
            axes,
            scale.label,
            edge,
            outward,
            gap,
            fontsize=11,
            rotation=90 * (k == 2 and len(scale.label) > 3),
        )
    axes.add_collection(LineCollection(grid, colors=GRID, linewidths=0.6, zorder=1))
    axes.add_collection(LineCollection(frame, colors=FRAME, linewidths=0.8, zorder=1))
    reach = (np.array(list(itertools.product((-0.5, 0.5), repeat=3))) * box.sides @ screen).max(axis=0) + 0.02
    axes.set_xlim(-1.15 * reach[0], 1.05 * reach[0])  # room for the labels
    axes.set_ylim(-reach[1], reach[1])
    axes.set_axis_off()


def _text(axes: Axes, text: str, at: np.ndarray, outward: np.ndarray, gap: float, **style: Any) -> None:
    axes.annotate(
        text,
        (at[0], at[1]),
        (gap * outward[0], gap * outward[1]),
        textcoords="offset points",
        annotation_clip=False,
        ha="right" if outward[0] < -0.3 else "left" if outward[0] > 0.3 else "center",
        va="top" if outward[1] < -0.5 else "center",
        **(LITERAL | style),
    )


def _profile(axes: Axes, profile: Profile, scale: Scale) -> None:
    """u along the loops, one after another."""
    ends = segments(profile.loops)
    lines = LineCollection(list(ends), cmap=COLOUR_MAP, norm=Normalize(0, 1), linewidths=2, capstyle="round")
    lines.set(array=ends[:, :, 1].mean(axis=1), rasterized=len(ends) > MOST_VECTORS, snap=False)
    axes.add_collection(lines)
    for loop in profile.loops[1:]:
        axes.axvline(loop[0, 0], color=FRAME, linewidth=0.8, linestyle=":")
    for k, pair in enumerate(profile.crossings):
        label = None if k else "values at a crossing"
        axes.plot(*pair.T, "o:", color=RED, mec="white", linewidth=0.9, clip_on=False, zorder=3, label=label)
    axes.set_xlim(0, ends[-1, 1, 0] or 1)
    axes.set_ylim(-0.05, 1.05)
    axes.set_yticks(*zip(*scale.ticks), **LITERAL)
    axes.set_xlabel("arc length", **LITERAL)
    axes.set_ylabel(scale.label, **LITERAL)
    axes.tick_params(labelsize=9, color=FRAME, labelcolor=LITERAL["color"])
    axes.grid(color=GRID)
    axes.set_axisbelow(True)
    axes.spines[:].set_color(FRAME)


def _colour_bar(figure: Figure, axes: Axes, scale: Scale) -> None:
    bar = figure.colorbar(ScalarMappable(Normalize(0, 1), COLOUR_MAP), ax=axes, shrink=0.6, pad=0.04)
    shares, texts = zip(*scale.ticks)
    bar.set_ticks(shares, labels=texts, fontsize=9, **LITERAL)
    bar.ax.set_title(scale.label, fontsize=11, pad=10, **LITERAL)
    bar.ax.spines[:].set_visible(False)
