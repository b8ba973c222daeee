"""A scene as one HTML file, with the viewer and the data inside it."""

import base64
import json
from collections.abc import Iterable, Mapping
from importlib import resources
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from nagpde.geometry.triangulations import components
from nagpde.io.atomic import PathLike, replacing
from nagpde.visuals.scene import Palette, Scene, Skin
from nagpde.visuals.shading import AMBIENT, LIGHT, node_normals

MOST_NODES = 150_000  # a page of about 9 MB


def save_page(scene: Scene, path: PathLike, frames: Iterable[Scene] = ()) -> None:
    """`frames` show the same mesh at several times, each with its time as its title."""
    write_page("viewer.html", _content(scene, frames), path)


def write_page(name: str, content: Mapping[str, object], path: PathLike) -> None:
    """The template of that name, with the content as JSON."""
    template = resources.files("nagpde.visuals").joinpath(name).read_text(encoding="utf-8")
    # With no "<" in the data, no name can end the script element or open a comment.
    data = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
    with replacing(path) as scratch:
        scratch.write_text(template.replace("{{content}}", data), encoding="utf-8")


def _content(scene: Scene, frames: Iterable[Scene]) -> dict[str, Any]:
    kept, triangles = _thinned(scene.skin) if scene.skin else (np.zeros(0, int),) * 2
    return {
        "title": scene.title,
        "note": scene.box.note,
        "view": scene.view,
        "axes": scene.axes,
        "plane": None if scene.plane is None else scene.plane.tolist(),
        "seen": scene.seen.tolist(),
        "sides": scene.box.sides.tolist(),
        "scales": list(map(vars, scene.box.scales)),
        "coordinates": len(scene.box.columns),
        "bar": scene.palette and _bar(scene.palette),
        "skin": scene.skin and _skin(scene.skin, kept, triangles, 1 if scene.flat else AMBIENT),
        "frames": [_frame(frame, kept) for frame in frames],
        **_lines(scene),
    }


def _bar(palette: Palette) -> dict[str, Any]:
    ramp = [
        to_hex(colour) for colour in palette.entries[np.linspace(0, len(palette.entries) - 1, 64).astype(int)]
    ]
    return vars(palette.bar) | {"ramp": ramp, "cyclic": palette.cyclic, "unit": palette.unit}


def _frame(frame: Scene, kept: np.ndarray) -> dict[str, Any]:
    """What changes in time. Above a plane domain that includes the heights."""
    found = {"title": frame.title, **_lines(frame)}
    if frame.skin:
        tones = _real(frame.skin.tones[kept])
        low, step = float(tones.min()), float(np.ptp(tones)) / 0xFFFF or 1.0
        found |= {"tones": _packed(np.rint((tones - low) / step), "<u2"), "low": low, "step": step}
        if len(frame.box.scales) > len(frame.box.columns):
            found["heights"] = _packed(np.rint(0x7FFF * frame.skin.points[kept, 2]), "<i2")
            found["normals"] = _packed(np.rint(127 * node_normals(frame.skin)[kept]), "i1")
    return found


def _real(tones: np.ndarray) -> np.ndarray:
    """A complex tone takes two numbers."""
    return np.ascontiguousarray(tones).view(float)


def _lines(scene: Scene) -> dict[str, Any]:
    return {
        "strokes": [
            {
                "label": s.label,
                "ends": _packed(s.ends),
                "colours": _bytes(s.colours[:1] if scene.skin else s.colours),
                "widths": _packed(s.widths[:1] if scene.skin else s.widths),
                "tones": None if s.tones is None else _packed(_real(s.tones)),
            }
            for s in scene.strokes
        ],
        "marks": [vars(marks) | {"points": _packed(marks.points)} for marks in scene.marks],
    }


def _skin(skin: Skin, kept: np.ndarray, triangles: np.ndarray, ambient: float) -> dict[str, Any]:
    return {
        "points": _packed(skin.points[kept]),
        "normals": _packed(np.rint(127 * node_normals(skin)[kept]), "i1"),
        "tones": _packed(_real(skin.tones[kept])),
        "triangles": _packed(triangles, "<u4"),
        "palette": _bytes(skin.palette.entries),
        "light": LIGHT.tolist(),
        "ambient": ambient,
    }


def _thinned(skin: Skin) -> tuple[np.ndarray, np.ndarray]:
    """The nodes to keep, and triangles on them. Nodes merge only along edges, so sheets stay apart."""
    count, triangles = len(skin.points), skin.triangles
    kept, x = np.arange(count), skin.points[:, :3]
    if count <= MOST_NODES:
        return kept, triangles
    sample = triangles[:: len(triangles) // 20_000 + 1]
    step = np.linalg.norm(x[sample[:, 0]] - x[sample[:, 1]], axis=1).mean() or 1.0
    step *= np.sqrt(count / MOST_NODES)
    while True:
        boxes = np.floor(x[kept] / step).astype(np.int64) @ [1 << 42, 1 << 21, 1]
        a, b = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
        inner = boxes[a] == boxes[b]
        groups = components(a[inner], b[inner], len(kept))
        triangles = groups[triangles]
        triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
        kept = kept[np.unique(groups, return_index=True)[1]]
        step *= 1.25
        if len(kept) <= MOST_NODES or step > 0.02:
            return kept, triangles


def _packed(array: np.ndarray, dtype: str = "<f4") -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()


def _bytes(colours: np.ndarray) -> str:
    return _packed(np.rint(255 * colours), "u1")
