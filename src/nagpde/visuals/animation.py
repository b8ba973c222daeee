"""Frames in time, as a page with a slider or as a GIF. They share one colour bar."""

import io
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.transforms import Bbox
from PIL import Image

from nagpde.io.atomic import checked_suffix, replacing
from nagpde.io.series import Series
from nagpde.progress import detail, stage
from nagpde.visuals.drawing import scene_figure
from nagpde.visuals.page import save_page
from nagpde.visuals.scene import COLOUR_MAP, Scene
from nagpde.visuals.solution import solution_scene

DPI, PIXELS = 100, 800  # of a GIF, and of the raster of its surface
LOOP, SHORTEST, LONGEST, PAUSE = 5000, 40, 500, 1000  # milliseconds: all frames, each one, and the last
PALETTE_FRAMES = 6
GREYS, RAMP = range(255, 0, -15), 48  # always in the palette: paper and text, and the colour bar
GREY = 16  # the most by which the channels of a grey differ


def save_animation(
    series: Series,
    path: str | os.PathLike[str],
    coordinates: Sequence[str] | None = None,
    view: tuple[float, float] | None = None,
) -> None:
    suffix = checked_suffix(path, (".html", ".gif"))
    span = np.array([(frame.values.min(), frame.values.max()) for frame in series.frames])

    def scenes(numbers: Iterable[int]) -> Iterator[Scene]:
        for k in numbers:
            detail(f"frame {k + 1} of {len(span)}")
            scene = solution_scene(series.frames[k], coordinates, span)
            yield replace(scene, title=f"{series.time} = {series.times[k]:.4g}", eye=view or scene.eye)

    stage("drawing")
    if suffix == ".html":
        save_page(replace(next(scenes([len(span) - 1])), title=""), path, scenes(range(len(span))))
    else:
        _save_gif(scenes(range(len(span))), path)


def _save_gif(scenes: Iterable[Scene], path: str | os.PathLike[str]) -> None:
    images: list[io.BytesIO] = []
    places: list[Bbox] = []
    for scene in scenes:
        figure, buffer = scene_figure(scene, PIXELS), io.BytesIO()
        if places:  # the first frame's layout, so that nothing shakes
            figure.set_layout_engine("none")
            for axes, position in zip(figure.axes, places):
                axes.set_position(position)
        figure.savefig(buffer, format="png", dpi=DPI, pil_kwargs={"compress_level": 1})
        places = places or [axes.get_position() for axes in figure.axes]
        images.append(buffer)
        figure.clear()
    # One palette for all, or the colours would flicker.
    chosen = np.unique(np.linspace(0, len(images) - 1, PALETTE_FRAMES).astype(int))
    sheet = np.vstack([np.asarray(Image.open(images[k]).convert("RGB")) for k in chosen])
    ramp = colormaps[COLOUR_MAP](np.linspace(0, 1, RAMP), bytes=True)[:, :3]
    fixed = [*np.repeat(GREYS, 3).tolist(), *ramp.ravel().tolist()]
    palette = Image.fromarray(sheet[np.ptp(sheet, axis=2) > GREY][None]).quantize(256 - len(fixed) // 3)
    palette.putpalette([*fixed, *(palette.getpalette() or [])][: 3 * 256])
    first, *rest = (Image.open(own).convert("RGB").quantize(palette=palette) for own in images)
    durations = [int(np.clip(LOOP / len(images), SHORTEST, LONGEST))] * len(rest) + [PAUSE]
    with replacing(path) as scratch:
        first.save(
            scratch, "GIF", save_all=True, append_images=rest, duration=durations if rest else PAUSE, loop=0
        )
