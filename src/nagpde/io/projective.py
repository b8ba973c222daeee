"""The stored form of a piece of a projective surface."""

from dataclasses import fields
from typing import Any

import numpy as np

from nagpde.decomposition.cylindrical.piece import SweptPiece
from nagpde.decomposition.implicit.atlas import TrimmedGeometry
from nagpde.decomposition.projective.branched import BranchedGeometry
from nagpde.decomposition.projective.piece import piece_of
from nagpde.decomposition.projective.quotient import ImageGeometry
from nagpde.decomposition.shape import SingularPoint
from nagpde.geometry.atlas import Atlas
from nagpde.geometry.tiles import Tiles
from nagpde.geometry.veronese import FIELDS, Veronese
from nagpde.io.npz import nested, require, under
from nagpde.io.trimmed import mesh_arrays, mesh_from

ENDLESS = 1e300  # stands for an infinite logit, as files hold finite numbers
MOST_SHEETS = 100


def projective_arrays(piece: SweptPiece, entry: dict[str, Any]) -> dict[str, np.ndarray]:
    atlas, geometry = piece.atlas, piece.atlas.geometry
    assert isinstance(geometry, BranchedGeometry | ImageGeometry)
    entry |= {"field": geometry.embedding.field, "variables": list(geometry.embedding.names)}
    entry |= {"size": piece.size, "switches": dict(piece.switches)}
    arrays = {"joins": atlas.joins, "stretches": np.clip(atlas.stretches, -ENDLESS, ENDLESS)}
    arrays |= {"boundaries": atlas.boundaries, "crossings": piece.crossings, "marks": piece.marks}
    arrays |= {"interfaces": piece.interfaces} | nested("tiles", piece.tiles.stored())
    if isinstance(geometry, BranchedGeometry):
        arrays |= {"corners": geometry.triangles, "orders": geometry.orders, "radii": geometry.radii}
        return arrays | {"axes": _real(geometry.axes), "series": _real(geometry.series)}
    entry["parts"] = [{} for _ in geometry.parts]
    part: Any
    for k, (part, origin, own) in enumerate(zip(geometry.parts, geometry.origins, entry["parts"])):
        if isinstance(part, TrimmedGeometry):
            # Nothing reads a sheet's own number, which `marks` supersedes.
            tables = mesh_arrays(part.piece, own, [0] * len(part.piece.sheets))
        else:
            tables = nested("geometry", {f.name: np.asarray(getattr(part, f.name)) for f in fields(part)})
        arrays |= nested(f"part{k}", {"origin": origin, **tables})
    return arrays


def _real(array: np.ndarray) -> np.ndarray:
    return np.stack([array.real, array.imag], axis=-1)


def _part(own: dict[str, np.ndarray], entry: dict[str, Any]) -> tuple[Any, int]:
    """The geometry of a part of a real piece, and its number of patches."""
    if entry:
        atlas = mesh_from(own, entry, (SingularPoint(own["origin"], (), 0),)).atlas
        return atlas.geometry, atlas.count
    from nagpde.io.swept import geometry_from  # it loads Numba

    geometry = geometry_from(own, 0)
    return geometry, len(geometry.ends)


def _geometry(
    own: dict[str, np.ndarray], entry: dict[str, Any]
) -> tuple[BranchedGeometry | ImageGeometry, int]:
    """With its number of patches."""
    embedding = Veronese(entry["field"], tuple(map(str, entry["variables"])))
    n = len(embedding.names)
    require(embedding.field in FIELDS and len(embedding.entries) == len(own["origin"]), "the axes do not fit")
    if embedding.field == "real":
        tables = [under(f"part{k}", own) for k in range(len(entry["parts"]))]
        parts, counts = zip(*map(_part, tables, entry["parts"]))
        origins = np.array([table["origin"] for table in tables]).reshape(len(parts), n)
        require(len({part.grading for part in parts}) == 1, "the parts of a piece do not fit together")
        return ImageGeometry(embedding, parts, origins, counts), sum(counts)
    orders, axes, series = own["orders"], own["axes"] @ [1, 1j], own["series"] @ [1, 1j]
    count, shapes = len(orders), (own["corners"].shape, axes.shape, own["radii"].shape, series.shape[:-1])
    require(shapes == ((count, 3, 3), (count, n, n), (count,), (count, n - 2)), "patches are missing")
    require(orders.ndim == 1 and 1 <= orders.min() <= orders.max() <= MOST_SHEETS, "an order is out of range")
    return BranchedGeometry(embedding, own["corners"], orders, own["radii"], axes, series), count


def projective_piece(
    own: dict[str, np.ndarray], entry: dict[str, Any], singular: tuple[SingularPoint, ...]
) -> SweptPiece:
    (geometry, count), joins, marks = _geometry(own, entry), own["joins"], own["marks"]
    stretches = np.where(
        np.abs(own["stretches"]) < ENDLESS, own["stretches"], np.copysign(np.inf, own["stretches"])
    )
    require(own["boundaries"].shape == own["crossings"].shape == (4 * count,), "sides are missing")
    require(stretches.shape == (len(joins), 2, 2) and own["interfaces"].ndim == 1, "sides are missing")
    sides = np.concatenate([joins.ravel(), marks[:, 1], own["interfaces"]])
    for numbers, limit in ((sides, 4 * count), (marks[:, 0], len(singular))):
        require(
            numbers.dtype.kind == "i" and ((numbers >= 0) & (numbers < limit)).all(),
            "a number is out of range",
        )
    atlas = Atlas(geometry, joins, stretches, own["boundaries"])
    measure, size = float(entry["measure"]), float(entry["size"])
    require(atlas.euler_characteristic == entry["euler_characteristic"], "the faces do not close up")
    require(measure > 0 and size > 0, "a piece has no size")
    require(atlas.leak(size) is None, "the faces do not meet")
    switches = {str(text): bool(inner) for text, inner in dict(entry["switches"]).items()}
    tiles, n = Tiles.checked(under("tiles", own), atlas), len(own["origin"])
    return piece_of(atlas, n, tiles, marks, measure, size, own["crossings"], own["interfaces"], switches)
