"""Call the API for one problem or a family, save what it gives, and print."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import nagpde
from nagpde.cli.arguments import check_outputs, keywords_of, parameters_of, pins_of, shape_of, spare_input
from nagpde.cli.terminal import emit, numbers, pairs, point_of, with_flags
from nagpde.errors import ComputationError, InputError, ToleranceError

if TYPE_CHECKING:
    from nagpde.api.spectrum import Spectrum


def run_one(
    function: Callable[..., Any],
    at: tuple[str, ...],
    pin: tuple[str, ...],
    outputs: tuple[str, ...],
    look: dict[str, Any],
    as_json: bool,
    keep: bool,
    history: str | None = None,
    **given: Any,
) -> None:
    """Solve or evolve, save and print."""
    from nagpde.api.function import value_line
    from nagpde.api.history import check_history
    from nagpde.decomposition.locate import as_points, locate

    if history is not None:
        check_history(history, bool(given["compute"]))
    shape = shape_of(given, outputs)
    points = [point_of(text, "--at", shape.parameters) for text in at]
    check_outputs(outputs, shape, look, "until" in given)
    for point in points:
        locate(shape, as_points(shape, point))
    if "until" in given:
        given["until"], *more = numbers(given["until"], "--until", shape.parameters)
        if more:
            raise InputError("--until takes one time; --frames keeps earlier ones")

    def show(found: Any) -> None:
        lines: list[str] = []
        quantities = [f"  {own}" for own in found.computed]
        for u in [] if as_json else found if hasattr(found, "unknowns") else [found]:
            values = (value_line(entry, u) for entry in u.report(points)["at"])
            own = dict.fromkeys([*str(u).splitlines(), *values])
            lines += [line for line in own if line not in quantities]
        emit(as_json, found.report(points) if as_json else {}, "\n".join(lines + quantities))

    def save(found: Any) -> None:
        _ = found.error_estimate  # it may still fail, and then no file must have been touched
        for path in outputs:
            found.save(path, **look)
        if history is not None and found.computed:
            found.history(history)

    try:
        found = function(shape, pins=pins_of(pin, shape), **keywords_of(given))
    except ToleranceError as error:
        if keep:
            save(error.result)
        show(error.result)
        if "until" in given and outputs and not keep:
            raise ToleranceError(f"{error}; --keep writes the files all the same") from None
        raise
    save(found)
    show(found)


def run_family(
    function: Callable[..., object],
    family: dict[str, Any],
    outputs: tuple[str, ...],
    look: dict[str, Any],
    as_json: bool,
    **given: Any,
) -> None:
    """Run a family, save and print. The options of one shape's files have no place in it."""
    from nagpde.families.grid import Grid
    from nagpde.families.table import FIGURE_OPTIONS, check_output, figure_options

    if "vary" not in family:
        raise InputError(f"--{next(iter(family))} goes with --vary")
    for name, flag in (("history", "--history"), ("whole", "--spectrum"), ("keep", "--keep")):
        if given.pop(name, None):
            raise InputError(f"{flag} is for a single problem, and does not go with --vary")
    source, expressions = given.pop("source"), given.pop("expressions", ())
    texts = [source] if isinstance(source, str) else list(source)
    given["param"] = parameters_of(given["param"])
    grid = Grid.of(family["vary"], given["param"])
    spare_input(texts[0], outputs)
    paged = ".html" in [check_output(path, grid) for path in outputs]
    figure = {name: own for name, own in look.items() if name in FIGURE_OPTIONS}
    figure_options(figure)
    if pins := pairs(given.pop("pin", ()), "--pin", "X,Y=VALUE"):
        given["pins"] = pins
    at, keywords = given.pop("at", ()), keywords_of(given)
    family = family if "scheduler" in family else {"jobs": 1} | family  # a crash then ends only its member
    pictures = paged and {name: own for name, own in look.items() if name != "title"}
    found = nagpde.family(
        function,
        texts if texts[1:] else texts[0],
        *expressions,
        at=at,
        pictures=pictures,
        **family,
        **keywords,
    )
    for row in found.failures:
        row["error"] = with_flags(click.get_current_context().command, row["error"])
    try:
        for path in outputs:
            found.save(path, **figure)
    finally:  # the rows may have taken hours
        emit(as_json, found.report() if as_json else {}, "" if as_json else found)
    if found.failures:
        member = found.rows.index(found.failures[0])
        raise ComputationError(
            f"{len(found.failures):,} of {len(found):,} members failed; at {grid.label(member)}: "
            + found.failures[0]["error"]
        )


def save_modes(spectrum: Spectrum, path: str, look: dict[str, Any]) -> list[str]:
    table = spectrum._table()
    if Path(path).suffix.lower() != ".npz":
        return list(map(str, table.save(path, table.checked(**look))))
    paths = []
    for k, row in enumerate(table.rows):
        for j, function in enumerate(row):
            paths.append(str(Path(path).with_stem(f"{Path(path).stem}-{k}" + f"-{function.name}" * (j > 0))))
            function.save(paths[-1])
    return paths
