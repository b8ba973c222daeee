"""A real cell decomposition, in the user's coordinates."""

from collections.abc import Sequence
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

    @classmethod
    def joined(cls, parts: Sequence[Cells]) -> Cells:
        vertices, edges = (
            np.cumsum([0, *(len(getattr(c, k)) for c in parts)]) for k in ("vertices", "edges")
        )
        return cls(
            np.concatenate([c.vertices for c in parts]),
            np.concatenate([c.edges + start for c, start in zip(parts, vertices)]),
            np.concatenate([c.edge_points for c in parts]),
            np.cumsum(np.concatenate([[0], *(np.diff(c.face_offsets) for c in parts)])),
            np.concatenate([c.face_edges + start for c, start in zip(parts, edges)]),
            np.concatenate([c.face_points for c in parts]),
        )

    @property
    def counts(self) -> dict[str, int]:
        return {"vertices": len(self.vertices), "edges": len(self.edges), "faces": len(self.face_points)}
