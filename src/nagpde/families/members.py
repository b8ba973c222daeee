"""What a worker does: decompose a shape, solve one member, or find the singular values."""

import io
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

import nagpde
from nagpde.api.function import Function
from nagpde.api.shape import Decomposition
from nagpde.api.sources import as_shape
from nagpde.errors import ComputationError, InputError, NagpdeError, NagpdeWarning, warn
from nagpde.families.study import Study
from nagpde.progress import watched
from nagpde.text import split_list
from nagpde.text.operators import constant
from nagpde.text.parameters import parameter_texts, read_parameters
from nagpde.text.reading import read_family
from nagpde.text.source import Unreadable

PICTURE_DPI = 100

# FLINT's precision, Bertini's settings and the filters of warnings belong to the process, not to a thread.
_alone = threading.RLock()


@dataclass(eq=False)
class Outcome:
    row: dict[str, Any] = field(default_factory=dict)  # plain JSON
    picture: bytes = b""  # JPEG
    result: Any = None  # a shape or a solution that other members need
    lasting: bool = True  # whether another run would end the same way
    unreadable: bool = False  # whether every member would


def guarded(task: Callable[..., None], study: Study, *arguments: Any) -> Outcome:
    """The task fills in an outcome. Its error and its warnings join the row."""
    outcome = Outcome()
    with _alone, warnings.catch_warnings(record=True) as caught, watched(lambda _: None):
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", NagpdeWarning)
        try:
            if study.version != nagpde.__version__:
                outcome.lasting = False
                raise ComputationError(f"a worker has nagpde {nagpde.__version__}, and not {study.version}")
            task(outcome, study, *arguments)
        except NagpdeError as error:
            outcome.row["error"], outcome.unreadable = str(error), _is_unreadable(error)
        except MemoryError:
            outcome.row["error"], outcome.lasting = "out of memory", False
        except Exception as error:
            outcome.row["error"], outcome.lasting = (
                f"a fault in nagpde ({type(error).__name__}: {error})",
                False,
            )
    if said := [*outcome.row.pop("warnings", ()), *(str(own.message) for own in caught)]:
        outcome.row["warnings"] = list(dict.fromkeys(said))
    return outcome


def _is_unreadable(error: BaseException | None) -> bool:
    """Callers raise it again with the name of the text."""
    return error is not None and (isinstance(error, Unreadable) or _is_unreadable(error.__context__))


def decompose(outcome: Outcome, study: Study, values: Mapping[str, str]) -> None:
    outcome.result = as_shape(study.source, param={**values, **study.param}, **study.shape_options)


def solve(
    outcome: Outcome, study: Study, values: Mapping[str, str], known: Outcome | None, neighbour: Any
) -> None:
    """On the `known` shape, if another task has decomposed it."""
    keywords, source = dict(study.keywords), study.source
    if known:
        outcome.row, outcome.lasting, source = dict(known.row), known.lasting, known.result
        if source is None:
            return
    elif not study.is_decomposed:
        source = as_shape(source, param={**values, **study.param}, **study.shape_options)
    if isinstance(source, Decomposition):
        own = parameter_texts(read_parameters({**values, **study.param}))
        shape = source = replace(source, parameters={**source.parameters, **own})
    else:
        shape = (source if isinstance(source, Function) else source[0]).shape
        keywords["let"] = {**values, **keywords.get("let", {})}
    outcome.row["topology"] = topology(shape)
    if study.command == "compute":
        found = nagpde.compute(source, keywords.pop("expressions"), **keywords)
        outcome.row["computed"], result = [own.report() for own in found], source
    else:
        if neighbour is not None:
            keywords["guess"] = _guess(neighbour, shape)
        points = [_numbers(point, shape) for point in study.at]
        result = getattr(nagpde, study.command)(shape, **_evaluated(keywords, shape))
        report = result.report() if study.command == "eigs" else result.report(points)
        if study.command != "eigs" and not points and not result.computed:
            report["ranges"] = _ranges(result)
        outcome.row |= report | ({"unknown": result.name} if isinstance(result, Function) else {})
        outcome.result = result if study.continuation else None
    if study.pictures is not None:
        outcome.picture = _picture(result, study.pictures)


def find_singular_values(
    outcome: Outcome, study: Study, name: str, values: Mapping[str, str], ends: Sequence[float]
) -> None:
    from nagpde.decomposition.critical.homotopy import Engine  # a saved shape does without Bertini
    from nagpde.decomposition.discriminant import singular_values
    from nagpde.engines.bertini2 import Bertini2

    fixed = {other: text for other, text in values.items() if other != name}
    system = read_family(study.source, study.shape_options.get("variables"), fixed | dict(study.param), name)
    if system is not None and not study.shape_options.get("projective"):
        rng = np.random.default_rng(study.shape_options.get("seed", 1))
        outcome.row = vars(singular_values(system, ends[0], ends[1], Engine(Bertini2(), rng)))


def topology(shape: Decomposition) -> dict[str, Any]:
    return {
        "dimension": shape.dimension,
        "pieces": len(shape.pieces),
        "euler_characteristics": sorted(int(piece.euler_characteristic) for piece in shape.pieces),
        "singular_points": sum(bool(own.sheets) for own in shape.singular_points),
        "singular_curves": len(shape.singular_curves),
    }


def _numbers(given: Any, shape: Decomposition) -> list[Any]:
    """Text may use the parameters. A point of a complex curve has complex coordinates."""
    listed = split_list(given) if isinstance(given, str) else given
    found = [constant(x, "a number", shape.parameters) if isinstance(x, str) else complex(x) for x in listed]
    return found if any(x.imag for x in found) else [x.real for x in found]


def _number(given: Any, shape: Decomposition, name: str) -> Any:
    if not isinstance(given, str):
        return given
    if len(found := _numbers(given, shape)) != 1 or isinstance(found[0], complex):
        raise InputError(f"{name} is one real number, not {given!r}")
    return found[0]


def _evaluated(keywords: dict[str, Any], shape: Decomposition) -> dict[str, Any]:
    """The keywords that take numbers alone."""
    if "until" in keywords:
        keywords["until"] = _number(keywords["until"], shape, "the final time")
    if isinstance(keywords.get("near"), str):
        keywords["near"] = constant(keywords["near"], "`near`", shape.parameters)
    if pins := keywords.get("pins"):
        pairs = pins.items() if isinstance(pins, Mapping) else pins
        keywords["pins"] = [(_numbers(x, shape), _number(u, shape, "a pin's value")) for x, u in pairs]
    return keywords


def _guess(neighbour: Any, shape: Decomposition) -> Any:
    def carried(u: Function) -> Any:
        if u.shape.statements == shape.statements:
            return u
        tree, values = KDTree(u.points), u.values  # on another shape, the value at the nearest node

        def nearest(*x: np.ndarray) -> np.ndarray:
            points = np.stack(x, axis=-1)
            return values[tree.query(shape.embedding(points) if shape.embedding else points)[1]]

        return nearest

    return carried(neighbour) if isinstance(neighbour, Function) else {u.name: carried(u) for u in neighbour}


def _ranges(result: Any) -> dict[str, Sequence[float]]:
    """So that a table shows something of u when nothing was asked. It has no extreme at a point source."""
    found: dict[str, Sequence[float]] = {}
    for u in [result] if isinstance(result, Function) else result:
        if u.source_radius is None or u.shape.dimension == 1:
            is_complex = np.iscomplexobj(u.values)
            parts = {f"re({u.name})": u.real, f"im({u.name})": u.imag} if is_complex else {u.name: u}
            found |= {name: [float(own.min()), float(own.max())] for name, own in parts.items()}
    return found


def _picture(result: Any, options: Mapping[str, Any]) -> bytes:
    several = not isinstance(result, Function | Decomposition)
    try:
        figure = result.plot(**({"grid": True} if several else {}) | dict(options))
    except NagpdeError as error:
        warn(f"it has no picture: {error}")
        return b""
    figure.savefig(file := io.BytesIO(), format="jpeg", dpi=options.get("dpi") or PICTURE_DPI)
    return file.getvalue()
