"""The stored form of each kind of piece."""

from collections.abc import Callable
from fractions import Fraction
from importlib import import_module
from typing import Any

import numpy as np

from nagpde.algebra.variety import Variety
from nagpde.decomposition.curves.panel import Panel
from nagpde.decomposition.curves.piece import ArcPiece, CorneredPiece, CurvePiece
from nagpde.decomposition.piece import TILED, Piece
from nagpde.decomposition.shape import SingularPoint
from nagpde.decomposition.singularities.sheet import Sheet
from nagpde.decomposition.surfaces.piece import SurfacePiece
from nagpde.geometry.triangulations import edges_of
from nagpde.io.npz import require

MAX_RING_GAP = 1e-5  # relative to a radius, which may be far smaller than the piece
MAX_GAP = 1e-9  # between panels or off the surface, relative to the piece


def _curve_arrays(piece: CurvePiece, entry: dict[str, Any]) -> dict[str, np.ndarray]:
    panels = piece.panels
    return {
        "panels": np.array([[p.degree, p.backward, p.singular, len(p.coefficients)] for p in panels]),
        "bases": np.array([p.base for p in panels]),
        "coefficients": np.concatenate([p.coefficients for p in panels]),
        "lengths": np.diff(piece.breaks),
    }


def _arc_arrays(piece: ArcPiece, entry: dict[str, Any]) -> dict[str, np.ndarray]:
    return _curve_arrays(piece, entry) | {"ends": np.array([*piece.ends, piece.last])}


def _surface_arrays(piece: SurfacePiece, entry: dict[str, Any]) -> dict[str, np.ndarray]:
    arrays = {"vertices": piece.vertices, "triangles": piece.triangles, "marks": piece.marks}
    arrays |= _variety_arrays(piece.variety, "")
    return arrays | sheet_arrays(piece, entry, [sheet.singular for sheet in piece.sheets])


def sheet_arrays(piece: SurfacePiece, entry: dict[str, Any], numbers: list[int]) -> dict[str, np.ndarray]:
    """`numbers` are those of the sheets' singular points."""
    arrays: dict[str, np.ndarray] = {}
    entry["sheets"] = [
        {"singular_point": j, "smooth": sheet.smooth} for j, sheet in zip(numbers, piece.sheets)
    ]
    for k, (sheet, rim) in enumerate(zip(piece.sheets, piece.rims)):
        arrays |= {f"sheet{k}/{name}": getattr(sheet, name) for name in ("tip", "radii", "guides", "phase")}
        arrays |= {f"sheet{k}/rim": rim, **_variety_arrays(sheet.variety, f"sheet{k}/")}
    return arrays


def _variety_arrays(variety: Variety, prefix: str) -> dict[str, np.ndarray]:
    rows = [(k, monomial, c) for k, poly in enumerate(variety.polys) for monomial, c in poly.items()]
    return {
        prefix + "scale": np.array(variety.scale),
        prefix + "monomials": np.array([[k, *monomial] for k, monomial, _ in rows]),
        prefix + "terms": np.array([[float(c), float(c - Fraction(float(c)))] for _, _, c in rows]),
    }


def _panels(own: dict[str, np.ndarray], closed: bool) -> tuple[Panel, ...]:
    series = np.split(own["coefficients"], np.cumsum(own["panels"][:-1, 3]))
    rows = zip(own["panels"].tolist(), own["bases"], series, strict=True)
    panels = tuple(Panel(base, m, g, bool(back), j) for (m, back, j, _), base, g in rows)
    require(all(1 <= p.degree <= 1000 for p in panels), "a local degree is out of range")
    ends = np.array([p.points(np.array([1.0, 0.0] if p.backward else [0.0, 1.0])) for p in panels])
    gaps = np.abs(np.roll(ends[:, 0], -1, axis=0) - ends[:, 1])[: None if closed else -1]
    require(gaps.max(initial=0) < MAX_GAP * np.abs(ends).max(), "the edges do not close up")
    return panels


def _arc(own: dict[str, np.ndarray], entry: dict[str, Any], singular: tuple[SingularPoint, ...]) -> ArcPiece:
    start, end, last = map(int, own["ends"])
    require(min(start, end) >= 0 and -1 <= last < len(singular), "an end of an arc is out of range")
    return ArcPiece(own["origin"], _panels(own, closed=False), (start, end), last)


def _variety(own: dict[str, np.ndarray], prefix: str) -> Variety:
    table = own[prefix + "monomials"]
    require(table.min() >= 0 and table.max() <= 1000, "a degree is out of range")
    require(1e-150 < own[prefix + "scale"] < 1e150, "the scale is out of range")
    polys: list[dict[tuple[int, ...], Fraction]] = [{} for _ in range(table[:, 0].max() + 1)]
    for (k, *monomial), (high, low) in zip(table.tolist(), own[prefix + "terms"].tolist(), strict=True):
        polys[k][tuple(monomial)] = Fraction(high) + Fraction(low)
    return Variety(polys, float(own[prefix + "scale"]), 2, local=bool(prefix))


def sheets_from(
    own: dict[str, np.ndarray], entry: dict[str, Any], singular: tuple[SingularPoint, ...]
) -> tuple[tuple[Sheet, ...], tuple[np.ndarray, ...]]:
    """With their rims."""
    vertices = own["vertices"]
    sheets, rims = [], []
    for k, record in enumerate(entry["sheets"]):
        tip, radii, guides, phase = (own[f"sheet{k}/{name}"] for name in ("tip", "radii", "guides", "phase"))
        j, variety = record["singular_point"], _variety(own, f"sheet{k}/")
        sheets.append(Sheet(j, singular[j].point, tip, variety, radii, guides, phase, record["smooth"]))
        rims.append(own[f"sheet{k}/rim"])
    for sheet, rim in zip(sheets, rims):
        stated = np.append(np.repeat(sheet.radii, sheet.guides.shape[1]), np.full(len(rim), sheet.radii[0]))
        found = np.append(
            np.linalg.norm(sheet.guides, axis=2), np.linalg.norm(vertices[rim] - sheet.tip, axis=1)
        )
        require(np.abs(found / stated - 1).max() < MAX_RING_GAP, "a sheet's rings are off their spheres")
    return tuple(sheets), tuple(rims)


def _surface(
    own: dict[str, np.ndarray], entry: dict[str, Any], singular: tuple[SingularPoint, ...]
) -> SurfacePiece:
    sheets, rims = sheets_from(own, entry, singular)
    require(own["marks"].shape[1] == 2, "marks are missing")
    variety, vertices, triangles = _variety(own, ""), own["vertices"], own["triangles"]
    piece = SurfacePiece(own["origin"], variety, vertices, triangles, sheets, rims, own["marks"])
    require(np.array_equal(np.unique(triangles), np.arange(len(vertices))), "triangles name missing vertices")
    closed = (edges_of(triangles)[2] != 2).sum() == sum(map(len, rims))
    require(
        closed and piece.euler_characteristic == entry["euler_characteristic"], "the faces do not close up"
    )
    require(
        np.abs(variety.project(vertices)[0] - vertices).max() < MAX_GAP * variety.scale,
        "vertices are off the surface",
    )
    piece.__dict__["measure"] = float(entry["measure"])  # spares the quadrature
    return piece


# A writer gives a piece's arrays, less its origin, and may add to its entry in the header.
Writer = Callable[[Any, dict[str, Any]], dict[str, np.ndarray]]
Reader = Callable[[dict[str, np.ndarray], dict[str, Any], tuple[SingularPoint, ...]], Piece]


def _on_use(kind: str, name: str) -> Any:
    """These kinds load much that others do without, such as Numba."""
    return lambda *arguments: getattr(import_module(f"nagpde.io.{kind}"), f"{kind}_{name}")(*arguments)


KINDS: dict[str, tuple[Writer, Reader]] = {
    "curve": (_curve_arrays, lambda own, *_: CurvePiece(own["origin"], _panels(own, closed=True))),
    "cornered": (_curve_arrays, lambda own, *_: CorneredPiece(own["origin"], _panels(own, closed=True))),
    "arc": (_arc_arrays, _arc),
    "surface": (_surface_arrays, _surface),
    **{kind: (_on_use(kind, "arrays"), _on_use(kind, "piece")) for kind in TILED},
}
