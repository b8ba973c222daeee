"""A real cell decomposition, in the user's coordinates."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Cells:
    """Vertices, edges and faces. Each edge and face has a point in its interior."""

    vertices: np.ndarray  # (V, n)
    edges: np.ndarray  # (E, 2) vertex numbers
    edge_points: np.ndarray  # (E, n)
    face_offsets: np.ndarray  # (F + 1,): face i is bounded by face_edges[offsets[i]:offsets[i + 1]]
    face_edges: np.ndarray  # edge numbers
    face_points: np.ndarray  # (F, n)

    @property
    def counts(self) -> dict[str, int]:
        return {"vertices": len(self.vertices), "edges": len(self.edges), "faces": len(self.face_points)}
