"""The stored form of a piece of a projective surface."""

from typing import Any

import numpy as np

from nagpde.decomposition.projective.antipodal import HemisphereGeometry
from nagpde.decomposition.projective.piece import ProjectivePiece
from nagpde.decomposition.projective.riemann import BranchedGeometry
from nagpde.decomposition.shape import SingularPoint
from nagpde.geometry.atlas import Atlas
from nagpde.geometry.tiles import Tiles
from nagpde.geometry.veronese import FIELDS, Veronese
from nagpde.io.npz import nested, require, under
from nagpde.io.trimmed import mesh_arrays, mesh_from

ENDLESS = 1e300  # stands for an infinite logit, as files hold finite numbers
MOST_SHEETS = 100


def projective_arrays(piece: ProjectivePiece, entry: dict[str, Any]) -> dict[str, np.ndarray]:
    atlas, geometry = piece.atlas, piece.atlas.geometry
    assert isinstance(geometry, BranchedGeometry | HemisphereGeometry)
    entry |= {
        "size": piece.size,
        "field": geometry.embedding.field,
        "variables": list(geometry.embedding.names),
    }
    arrays = {"joins": atlas.joins, "stretches": np.clip(atlas.stretches, -ENDLESS, ENDLESS)}
    arrays |= {"boundaries": atlas.boundaries, "marks": piece.marks} | nested("tiles", piece.tiles.stored())
    if isinstance(geometry, BranchedGeometry):
        arrays |= {"corners": geometry.triangles, "orders": geometry.orders, "radii": geometry.radii}
        return arrays | {"axes": _real(geometry.axes), "series": _real(geometry.series)}
    entry["meshes"] = [{} for _ in geometry.meshes]
    for k, (mesh, own) in enumerate(zip(geometry.meshes, entry["meshes"])):
        arrays |= nested(f"mesh{k}", {"origin": mesh.origin, **mesh_arrays(mesh, own, [])})
    return arrays


def _real(array: np.ndarray) -> np.ndarray:
    return np.stack([array.real, array.imag], axis=-1)


def _geometry(
    own: dict[str, np.ndarray], entry: dict[str, Any]
) -> tuple[BranchedGeometry | HemisphereGeometry, int]:
    """With its number of patches."""
    embedding = Veronese(entry["field"], tuple(map(str, entry["variables"])))
    require(embedding.field in FIELDS and len(embedding.entries) == len(own["origin"]), "the axes do not fit")
    if embedding.field == "real":
        meshes = [mesh_from(under(f"mesh{k}", own), part, ()) for k, part in enumerate(entry["meshes"])]
        return HemisphereGeometry(embedding, meshes), sum(mesh.atlas.count for mesh in meshes)
    orders, axes, series = own["orders"], own["axes"] @ [1, 1j], own["series"] @ [1, 1j]
    count, shapes = len(orders), (own["corners"].shape, axes.shape, own["radii"].shape, series.shape[:-1])
    require(shapes == ((count, 3, 3), (count, 3, 3), (count,), (count,)), "patches are missing")
    require(orders.ndim == 1 and 1 <= orders.min() <= orders.max() <= MOST_SHEETS, "an order is out of range")
    return BranchedGeometry(embedding, own["corners"], orders, own["radii"], axes, series), count


def projective_piece(
    own: dict[str, np.ndarray], entry: dict[str, Any], singular: tuple[SingularPoint, ...]
) -> ProjectivePiece:
    (geometry, count), joins, marks = _geometry(own, entry), own["joins"], own["marks"]
    stretches = np.where(
        np.abs(own["stretches"]) < ENDLESS, own["stretches"], np.copysign(np.inf, own["stretches"])
    )
    require(
        own["boundaries"].shape == (4 * count,) and stretches.shape == (len(joins), 2, 2), "sides are missing"
    )
    for numbers, limit in ((joins, 4 * count), (marks[:, 0], len(singular)), (marks[:, 1], 4 * count)):
        require(
            numbers.dtype.kind == "i" and ((numbers >= 0) & (numbers < limit)).all(),
            "a number is out of range",
        )
    atlas, measure, size = (
        Atlas(geometry, joins, stretches, own["boundaries"]),
        float(entry["measure"]),
        float(entry["size"]),
    )
    require(atlas.euler_characteristic == entry["euler_characteristic"], "the faces do not close up")
    require(measure > 0 and size > 0, "a piece has no size")
    require(atlas.leak(size) is None, "the faces do not meet")
    return ProjectivePiece.of(
        atlas, len(own["origin"]), Tiles.checked(under("tiles", own), atlas), marks, measure, size
    )
