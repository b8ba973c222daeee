"""Make and read decompositions."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from nagpde.api.checks import whole
from nagpde.api.shape import Decomposition
from nagpde.decomposition.build import build
from nagpde.decomposition.choosing import Choice, nearest_to, same_as
from nagpde.decomposition.locate import images, points_in
from nagpde.engines.bertini2 import Bertini2
from nagpde.errors import ComputationError, InputError
from nagpde.geometry.veronese import FIELDS, Veronese
from nagpde.io.atomic import PathLike
from nagpde.limits import MAX_POINTS
from nagpde.text import read_equations
from nagpde.text.parameters import Parameters
from nagpde.text.reading import Variables, read_complex
from nagpde.threads import serial_blas


@serial_blas
def decompose(
    equations: Any,
    variables: Variables = None,
    *,
    param: Parameters = None,
    piece: ArrayLike | None = None,
    projective: str | None = None,
    engine: str = "bertini2",
    seed: int = 1,
    bertini: PathLike | None = None,
    bertini_real: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    keep: PathLike | None = None,
    ranks: int | None = None,
    launcher: str | None = None,
) -> Decomposition:
    """Decompose the real zeros of polynomials into cells and closed pieces.

    `equations` is text, SymPy, a list of either, a file, or the folder of a finished Bertini_real
    run. `param` gives exact values to names in them, and in later formulas. `piece` is a point, or several:
    only the piece nearest to each is kept. With `projective`, "real" or "complex", the equations are
    homogeneous. The same `seed` gives the same result. The arguments after it are for the
    engine "bertini_real".
    """
    if engine not in ("bertini2", "bertini_real"):
        raise InputError(f"the engine must be 'bertini2' or 'bertini_real', not {engine!r}")
    seed = whole(seed, "the seed", 0, 2**63 - 1)
    given: dict[str, Any] = {"bertini": bertini, "bertini_real": bertini_real, "settings": settings or None}
    given |= {"time_limit": time_limit, "keep": keep, "ranks": ranks, "launcher": launcher}
    options = {name: value for name, value in given.items() if value is not None}
    first, *cuts = equations if isinstance(equations, list | tuple) and equations else [equations]
    imported = isinstance(first, str | os.PathLike) and os.path.isdir(first)
    if options and (imported or engine != "bertini_real"):
        raise InputError(f"{next(iter(options))} applies only when the engine bertini_real runs")
    if projective is not None and projective not in FIELDS:
        raise InputError(f"a projective shape is 'real' or 'complex', not {projective!r}")
    if projective and (imported or engine != "bertini2"):
        raise InputError("Bertini_real decomposes no projective shapes: use the default engine")
    if imported and param:
        raise InputError("a finished Bertini_real run has no parameters left to set")
    if imported:
        return _imported(first, cuts, variables, seed, piece)
    system = (read_complex if projective == "complex" else read_equations)(equations, variables, param)
    if projective:
        embedding = Veronese(projective, system.variables)
        choice = None if piece is None else nearest_to(images(embedding, piece))
        return Decomposition.of(build(system, engine, Bertini2(), seed, choice=choice, embedding=embedding))
    choice = _choice(piece, system.variables)
    if engine == "bertini2":
        return Decomposition.of(build(system, engine, Bertini2(), seed, choice=choice))
    from nagpde.engines.bertini_real import Options, Session

    with Session(Options(**options).with_file_settings(system.settings), seed) as session:
        return Decomposition.of(build(system, engine, session, seed, session.cells, choice=choice))


def _choice(piece: ArrayLike | None, variables: Sequence[str]) -> Choice | None:
    return None if piece is None else nearest_to(points_in(variables, piece))


def triangulated(shape: Decomposition, most: int | None) -> Decomposition | None:
    """A thin shape again with the many triangles that differences need, if `most` vertices suffice."""
    system = read_equations(list(shape.equations), shape.variables)
    try:
        again = build(
            system,
            shape.engine,
            Bertini2(),
            shape.seed,
            triangles=most or MAX_POINTS,
            choice=same_as(shape.pieces),
        )
    except ComputationError:
        return None
    return Decomposition.of(replace(again, parameters=shape.parameters))


def _imported(
    folder: PathLike,
    cuts: list[Any],
    variables: Variables,
    seed: int,
    piece: ArrayLike | None,
) -> Decomposition:
    from nagpde.engines.bertini_real import read_run

    system, dimension, cells = read_run(folder)
    if variables is not None and read_equations(system.expressions, variables).variables != system.variables:
        raise InputError(f"the run in {folder} fixes its variables: {', '.join(system.variables)}")
    if cuts:
        more = read_equations(cuts, system.variables, dict(system.parameters) or None)
        if more.expressions:
            raise InputError(f"the run in {folder} fixes its equations; only inequalities may be added")
        system = system.cut_by(more)
    shape = build(system, "bertini_real", Bertini2(), seed, cells, choice=_choice(piece, system.variables))
    if shape.dimension != dimension:
        raise InputError(
            f"{folder} holds a part of dimension {dimension} of a shape of dimension {shape.dimension}"
        )
    return Decomposition.of(shape)
