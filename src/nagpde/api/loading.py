"""Read what was saved."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nagpde.api.function import Function, Solution
from nagpde.api.keeping import Restored
from nagpde.api.methods import Scheme, request_of
from nagpde.api.output import Samples
from nagpde.api.several import Evolution, Solutions
from nagpde.api.shape import Decomposition
from nagpde.api.spectrum import Spectrum
from nagpde.forms.method import Level, Modes
from nagpde.io.archive import shape_from
from nagpde.io.atomic import PathLike
from nagpde.io.export import nodal_data_from
from nagpde.io.npz import blaming, read_arrays, require, under
from nagpde.io.results import Stored, result_from
from nagpde.threads import serial_blas

SAME_NODES = 1e-9  # between the stored nodes and those of the rebuilt mesh, relative to the piece


@serial_blas
def load(path: PathLike) -> Any:
    """Read a decomposition, or a result that was saved as .npz."""
    arrays = read_arrays(path, "a nagpde decomposition, or a result saved as .npz")
    if "header" in arrays:
        return Decomposition.of(shape_from(arrays, path))
    if "result" not in arrays:
        return Samples(**vars(nodal_data_from(arrays, path)))
    with blaming(path):
        found: Any = _restored(stored := result_from(arrays, path))
        if "source_radius" in stored.facts:
            for u in found if isinstance(found, Solutions) else [found]:
                for own in (u, *getattr(u, "frames", ())):
                    own.source_radius = float(stored.facts["source_radius"])
                    places = np.array(stored.facts["sources"], float)
                    own._sources = places.reshape(-1, len(stored.shape.variables)).tolist()
        for k, u in enumerate(found if isinstance(found, Solutions) else [found]):
            if kept := under(f"solver{k}", arrays):
                u._solved = getattr(u, "frames", [u])[-1]._solved = Restored(
                    u._parts(), u.name, kept, str(path)
                )
        return found


def _restored(stored: Stored) -> Function | Spectrum | Solutions:
    facts, arrays = stored.facts, stored.arrays
    scheme = Scheme.of(Decomposition.of(stored.shape), request_of(method=facts["method"]))
    levels = [scheme.method.restore(piece, own) for piece, own in zip(stored.shape.pieces, stored.levels)]
    for k, level in enumerate(levels):
        points, piece = arrays["points"][arrays["piece"] == k], level.piece
        allowed = SAME_NODES * piece.size + 4 * np.spacing(np.abs(piece.origin).max())
        require(np.abs(piece.origin + level.points - points).max() <= allowed, "its nodes are not its mesh's")
    estimate = math.inf if facts.get("error_estimate") is None else float(facts["error_estimate"])
    if facts["kind"] == "spectrum":
        found, names = [], [str(name) for name in facts.get("unknowns", ())]
        require(all(name.isidentifier() for name in names), "the unknowns have no names")
        near = complex(*map(float, facts["near"])) if "near" in facts else None
        for k, level in enumerate(levels):
            values = _numbers(arrays[f"eigenvalues{k}"], arrays[f"eigenvalues{k}"].size)
            vectors = _numbers(arrays[f"vectors{k}"], len(level.points), len(values))
            further = _numbers(arrays[f"further{k}"], len(names) - 1, *vectors.shape) if names[1:] else ()
            found.append(Modes(level, values, vectors, further=list(further)))
        require(1 <= facts["count"] <= sum(len(own.values) for own in found), "eigenvalues are missing")
        if coupled := bool(facts.get("coupled")):
            same = all(np.array_equal(own.values, found[0].values) for own in found)
            require(same and facts["count"] <= len(found[0].values), "eigenvalues are missing")
        return Spectrum(scheme, found, int(facts["count"]), estimate, near, names, coupled)
    if facts["kind"] in ("evolution", "system"):
        return _several(scheme, levels, facts, arrays)
    values, name = arrays["values"], str(facts.get("name", "u"))
    require(
        values.dtype in (float, complex) and values.shape == (len(arrays["points"]),), "values are missing"
    )
    if facts["kind"] == "function":
        return Function(scheme, levels, values, name)
    error = None if facts["max_error"] is None else float(facts["max_error"])
    return Solution(scheme, levels, _numbers(values, len(values)), estimate, error, name)


def _several(
    scheme: Scheme, levels: Sequence[Level], facts: dict[str, Any], arrays: dict[str, np.ndarray]
) -> Solution | Solutions:
    names = [str(name) for name in facts["unknowns"]]
    require(names and all(name.isidentifier() for name in names), "the unknowns have no names")
    estimates = [math.inf if own is None else float(own) for own in facts["error_estimates"]]
    values = _numbers(arrays["frames"], len(estimates), len(names), len(arrays["points"]))
    members: list[Solution] = []
    for k, name in enumerate(names):
        errors = [None if row[k] is None else float(row[k]) for row in facts["max_errors"]]
        frames = [
            Solution(scheme, levels, *row, name) for row in zip(values[:, k], estimates, errors, strict=True)
        ]
        if facts["kind"] == "system":
            members.append(frames[0])
        else:
            times = _numbers(arrays["times"], len(frames))
            members.append(Evolution(frames, times, int(facts["steps"]), str(facts["time"])))
    return members[0] if len(members) == 1 else Solutions(members)


def _numbers(array: np.ndarray, *shape: int) -> np.ndarray:
    require(
        array.dtype in (float, complex) and array.shape == shape and np.isfinite(array).all(),
        "values are missing",
    )
    return array
