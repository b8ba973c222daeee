"""Anderson acceleration of a fixed-point iteration (Walker and Ni 2011). On a linear one it is GMRES."""

import numpy as np

MEMORY = 4
DEPENDENT = 1e-10  # an eigenvalue of the Gram matrix of changes of length 1


class Anderson:
    def __init__(self) -> None:
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._changes: list[tuple[np.ndarray, np.ndarray]] = []

    def mixed(self, image: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The combination of this image of the map and of earlier ones that has the least residual."""
        last, self._last = self._last, (image, residual := residual.ravel())
        if last and (length := np.linalg.norm(change := residual - last[1])):
            self._changes = [*self._changes[1 - MEMORY :], ((image - last[0]) / length, change / length)]
        if not self._changes:
            return image
        gram = np.array([[a @ b for _, a in self._changes] for _, b in self._changes])
        weights = np.linalg.lstsq(gram, [own @ residual for _, own in self._changes], DEPENDENT)[0]
        found = image.copy()
        for weight, (own, _) in zip(weights, self._changes):
            found -= weight * own
        return found
