"""A skin as an image with a depth buffer. Matplotlib sorts polygons slowly, and wrongly where they meet."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from nagpde.compiling import compiled
from nagpde.visuals.scene import Scene
from nagpde.visuals.shading import AMBIENT, brightness, node_normals

ON_SKIN = 0.002  # depth by which a line may lie under the flat triangles


@dataclass(frozen=True, eq=False)
class Raster:
    image: np.ndarray  # (rows, columns, 4), from the bottom row up
    depth: np.ndarray
    corner: np.ndarray
    pixel: float

    @classmethod
    def of(cls, scene: Scene, pixels: int) -> Raster:
        """With so many pixels along the longer side."""
        assert scene.skin
        skin, eye = scene.skin, scene.camera
        seen = skin.points @ eye.T
        spans = np.ptp(seen[:, :2], axis=0)
        pixel = max(spans.max(), 0.1) / pixels
        corner = seen[:, :2].min(axis=0) - 2 * pixel
        columns, rows = (spans / pixel).astype(int) + 5
        light = brightness(node_normals(skin) @ eye[:, :3].T, 1 if scene.flat else AMBIENT)
        data = skin.tones.real, skin.tones.imag, light, scene.side(skin.points)
        nodes = np.column_stack([(seen[:, :2] - corner) / pixel, seen[:, 2], *data])
        buffer = np.full((rows, columns, 4), -np.inf, np.float32)
        _fill(np.ascontiguousarray(nodes), np.ascontiguousarray(skin.triangles, np.int64), buffer)
        covered = np.isfinite(buffer[:, :, 0])
        real, imaginary, light = buffer[covered, 1:].T
        colours = skin.palette.colours(real + 1j * imaginary if skin.palette.cyclic else real)
        image = np.full((rows, columns, 4), (255, 255, 255, 0), np.uint8)
        image[covered, :3], image[covered, 3] = np.rint(255 * colours * light.clip(0, 1)[:, None]), 255
        return cls(image, buffer[:, :, 0], corner, pixel)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        left, bottom = self.corner - self.pixel / 2
        rows, columns = self.depth.shape
        return left, left + columns * self.pixel, bottom, bottom + rows * self.pixel

    def shows(self, seen: np.ndarray) -> np.ndarray:
        """Which of these points no other part of the skin covers."""
        # The farthest depth nearby, since on a steep slope it changes much within a pixel.
        depth = ndimage.minimum_filter(self.depth, 3)
        last = np.array(depth.shape[::-1]) - 1
        columns, rows = np.rint((seen[:, :2] - self.corner) / self.pixel).clip(0, last).astype(int).T
        return seen[:, 2] + ON_SKIN >= depth[rows, columns]


@compiled()
def _fill(nodes: np.ndarray, triangles: np.ndarray, buffer: np.ndarray) -> None:
    """Nodes are (column, row, depth, two for the tone, light, side). A pixel keeps its nearest triangle."""
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        ax, ay, bx, by, cx, cy = nodes[a, 0], nodes[a, 1], nodes[b, 0], nodes[b, 1], nodes[c, 0], nodes[c, 1]
        area = (bx - ax) * (cy - ay) - (cx - ax) * (by - ay)
        if area == 0:
            continue
        for y in range(int(np.ceil(min(ay, by, cy))), int(max(ay, by, cy)) + 1):
            for x in range(int(np.ceil(min(ax, bx, cx))), int(max(ax, bx, cx)) + 1):
                q = ((x - ax) * (cy - ay) - (cx - ax) * (y - ay)) / area
                r = ((bx - ax) * (y - ay) - (x - ax) * (by - ay)) / area
                p = 1 - q - r
                if min(p, q, r) < -1e-9 or p * nodes[a, 6] + q * nodes[b, 6] + r * nodes[c, 6] < 0:
                    continue
                if p * nodes[a, 2] + q * nodes[b, 2] + r * nodes[c, 2] > buffer[y, x, 0]:
                    for k in range(4):
                        buffer[y, x, k] = p * nodes[a, k + 2] + q * nodes[b, k + 2] + r * nodes[c, k + 2]
