"""Frames in time, as a page with a slider or as a GIF. They share one colour bar."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from matplotlib.transforms import Bbox
from PIL import Image

from nagpde.io.atomic import PathLike, checked_suffix, replacing
from nagpde.io.options import OutputOptions
from nagpde.io.series import Series
from nagpde.progress import detail, stage
from nagpde.visuals.colouring import Colouring
from nagpde.visuals.layout import scene_figure
from nagpde.visuals.page import save_page
from nagpde.visuals.scene import Scene
from nagpde.visuals.solution import solution_scene

DPI = 100  # of a GIF
LOOP, SHORTEST, LONGEST, PAUSE = 5000, 40, 500, 1000  # milliseconds: all frames, each one, and the last
PALETTE_FRAMES = 6
GREYS, RAMP = range(255, 0, -15), 48  # always in the palette: paper and text, and the colour bar
GREY = 16  # the most by which the channels of a grey differ


def save_animation(series: Series, path: PathLike, options: OutputOptions) -> None:
    page, count = checked_suffix(path, (".html", ".gif")) == ".html", len(series.frames)
    colouring = Colouring.of(series.frames, options)

    def scenes() -> Iterator[Scene]:
        for k, (time, frame) in enumerate(zip(series.times, series.frames)):
            detail(f"frame {k + 1} of {count}")
            clock = f"{series.time} = {time:.4g}"
            title = f"{options.title},  {clock}" if options.title and not page else clock
            yield solution_scene(frame, replace(options, title=title), colouring, page)

    stage("drawing")
    if page:
        save_page(solution_scene(series.frames[-1], options, colouring, page), path, scenes())
    else:
        _save_gif(
            scenes(), path, replace(options, dpi=options.dpi or DPI, ax=None), colouring.palette.entries
        )


def _save_gif(scenes: Iterable[Scene], path: PathLike, options: OutputOptions, colours: np.ndarray) -> None:
    images: list[io.BytesIO] = []
    places: list[Bbox] = []
    for scene in scenes:
        figure, buffer = scene_figure(scene, options), io.BytesIO()
        if places:  # the first frame's layout, so that nothing shakes
            figure.set_layout_engine("none")
            for axes, position in zip(figure.axes, places):
                axes.set_position(position)
        figure.savefig(buffer, format="png", dpi=options.dpi, pil_kwargs={"compress_level": 1})
        places = places or [axes.get_position() for axes in figure.axes]
        images.append(buffer)
        figure.clear()
    # One palette for all, or the colours would flicker.
    chosen = np.unique(np.linspace(0, len(images) - 1, PALETTE_FRAMES).astype(int))
    sheet = np.vstack([np.asarray(Image.open(images[k]).convert("RGB")) for k in chosen])
    ramp = np.rint(255 * colours[np.linspace(0, len(colours) - 1, RAMP).astype(int)]).astype(int)
    fixed = [*np.repeat(GREYS, 3).tolist(), *ramp.ravel().tolist()]
    palette = Image.fromarray(sheet[np.ptp(sheet, axis=2) > GREY][None]).quantize(256 - len(fixed) // 3)
    palette.putpalette([*fixed, *(palette.getpalette() or [])][: 3 * 256])
    first, *rest = (Image.open(own).convert("RGB").quantize(palette=palette) for own in images)
    durations = [int(np.clip(LOOP / len(images), SHORTEST, LONGEST))] * len(rest) + [PAUSE]
    with replacing(path) as scratch:
        first.save(
            scratch, "GIF", save_all=True, append_images=rest, duration=durations if rest else PAUSE, loop=0
        )
