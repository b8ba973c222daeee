"""From numbered points and edges to `Cells`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...decomposition.cells import Cells
from .formats import OneCell
from .points import SAME, PointTable, first_copies


def assemble(points: PointTable, edges: Sequence[OneCell], faces: Mapping[int, Sequence[OneCell]]) -> Cells:
    """`faces` maps the point inside each face to its edges."""
    corners = sorted({*points.landmarks(), *(e.start for e in edges), *(e.end for e in edges)})
    vertex_number = {index: k for k, index in enumerate(corners)}
    edge_number = {edge: k for k, edge in enumerate(edges)}
    return Cells(
        vertices=points.placed(corners),
        edges=np.array([(vertex_number[e.start], vertex_number[e.end]) for e in edges], int).reshape(-1, 2),
        edge_points=points.placed([edge.middle for edge in edges]),
        face_offsets=np.cumsum([0, *map(len, faces.values())]),
        face_edges=np.array([edge_number[edge] for boundary in faces.values() for edge in boundary], int),
        face_points=points.placed(list(faces)),
    )


def union(parts: Sequence[Cells], n: int) -> Cells:
    """The cells of several components, with the vertices that they have in common shared."""
    no_points, no_numbers = np.zeros((0, n)), np.zeros(0, int)
    empty = Cells(no_points, no_numbers.reshape(0, 2), no_points, np.zeros(1, int), no_numbers, no_points)
    cells = Cells.joined([empty, *parts])
    sizes = [np.ptp(part.vertices, axis=0).max() / 2 for part in parts if len(part.edges)]
    first = first_copies(cells.vertices, SAME * min(sizes, default=np.abs(cells.vertices).max(initial=1.0)))
    kept, renumbered = np.unique(first, return_inverse=True)
    return replace(cells, vertices=cells.vertices[kept], edges=renumbered[cells.edges])
