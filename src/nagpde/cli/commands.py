"""The subcommands. Heavy imports stay inside them, so that --help is quick."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import nagpde
from nagpde.cli import options
from nagpde.cli.terminal import Command, emit, numbers, pairs, point_of, with_flags
from nagpde.errors import ComputationError, InputError, ToleranceError, warn

if TYPE_CHECKING:
    from nagpde.api.shape import Decomposition
    from nagpde.api.spectrum import Spectrum

EACH = ("f", "c", "a", "b", "exact", "guess", "initial")  # given once, or for each unknown
ANIMATED = (".pvd", ".xdmf", ".html", ".gif")
ANIMATED_FRAMES = 21


def _pins(texts: tuple[str, ...], shape: Decomposition) -> list[tuple[list[float], float]]:
    found = [
        (numbers(point, "--pin", shape.parameters), numbers(value, "--pin", shape.parameters))
        for point, value in pairs(texts, "--pin", "X,Y=VALUE")
    ]
    if any(len(value) != 1 for _, value in found):
        raise InputError("--pin takes one value after its =")
    return [(point, value[0]) for point, value in found]


def _parameters(texts: tuple[str, ...]) -> dict[str, str]:
    named = pairs(texts, "--param", "NAME=VALUE")
    if len(dict(named)) < len(named):
        raise InputError("--param names one parameter twice")
    return dict(named)


def _shape(given: dict[str, Any], outputs: tuple[str, ...]) -> Decomposition:
    """Takes its options out of `given`. A path that cannot be written fails before the decomposition."""
    from nagpde.api.sources import as_shape

    source, variables, param = map(given.pop, ("source", "variables", "param"))
    later = given.pop("seed"), given.pop("projective")
    _spare(source[0], outputs)
    return as_shape(source[0] if len(source) == 1 else list(source), variables, _parameters(param), *later)


def _keywords(given: dict[str, Any]) -> dict[str, Any]:
    """An option that is absent takes the function's default. With one unknown, the last of several counts."""
    found = {name: None if value == () else value for name, value in given.items() if name not in EACH}
    for name in EACH:
        if own := given.get(name):
            several = "," in (given.get("unknowns") or "") or bool(given.get("equation"))
            found[name] = list(own) if several and len(own) > 1 else own[-1]
            if len(set(own)) > 1 and not several:
                warn(f"{name} is given {len(own)} times, and only the last counts; --unknowns makes a system")
    return found


def _check_outputs(
    paths: tuple[str, ...], shape: Decomposition, look: dict[str, Any], evolves: bool = False
) -> None:
    from nagpde.api.options import checked_options
    from nagpde.io.export import check_output
    from nagpde.io.series import SERIES

    checked_options(shape.variables, shape.parameters, **look)
    for path in paths:
        check_output(path, shape.dimension, SERIES if evolves else ())


def _run(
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
    shape = _shape(given, outputs)
    points = [point_of(text, "--at", shape.parameters) for text in at]
    _check_outputs(outputs, shape, look, "until" in given)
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
        found = function(shape, pins=_pins(pin, shape), **_keywords(given))
    except ToleranceError as error:
        if keep:
            save(error.result)
        show(error.result)
        if "until" in given and outputs and not keep:
            raise ToleranceError(f"{error}; --keep writes the files all the same") from None
        raise
    save(found)
    show(found)


def _vary(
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
    given["param"] = _parameters(given["param"])
    grid = Grid.of(family["vary"], given["param"])
    _spare(texts[0], outputs)
    paged = ".html" in [check_output(path, grid) for path in outputs]
    figure = {name: own for name, own in look.items() if name in FIGURE_OPTIONS}
    figure_options(figure)
    if pins := pairs(given.pop("pin", ()), "--pin", "X,Y=VALUE"):
        given["pins"] = pins
    at, keywords = given.pop("at", ()), _keywords(given)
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


def _save_modes(spectrum: Spectrum, path: str, look: dict[str, Any]) -> list[str]:
    table = spectrum._table()
    if Path(path).suffix.lower() != ".npz":
        return list(map(str, table.save(path, table.checked(**look))))
    paths = []
    for k, row in enumerate(table.rows):
        for j, function in enumerate(row):
            paths.append(str(Path(path).with_stem(f"{Path(path).stem}-{k}" + f"-{function.name}" * (j > 0))))
            function.save(paths[-1])
    return paths


def _spare(source: str, outputs: Sequence[str]) -> None:
    """Refuse the outputs that cannot be written, or that would replace the input."""
    from nagpde.io.atomic import check_writable

    for path in outputs:
        check_writable(path)
        if os.path.exists(source) and os.path.exists(path) and os.path.samefile(source, path):
            raise InputError(f"{path} is the input, and would be overwritten")


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="nagpde")
def main() -> None:
    """Solve -Laplacian(u) + c u = f and its kin on real algebraic curves and surfaces.

    \b
      nagpde decompose "x^4 - x^2 + y^2" -o lemniscate.nag
      nagpde solve lemniscate.nag -f "x^2 + x*y - 1" --at 0,0 -o u.png
      nagpde evolve "x^2 + y^2 + z^2 = 1" -c 0 --initial "x*y" --until 0.2 -o u.html
    """


@main.command(cls=Command)
@click.argument("equations", nargs=-1, required=True)
@options.EQUATIONS
@options.outputs("Save the decomposition, or by its suffix a mesh. Repeatable.")
@options.MESH_FILE
@click.option("--piece", multiple=True, metavar="X,Y,Z", help="Keep the piece nearest to it. Repeatable.")
@click.option(
    "--engine", type=click.Choice(["bertini2", "bertini_real"]), default="bertini2", show_default=True
)
@options.JSON
@options.BINARIES
@click.option(
    "--setting", multiple=True, metavar="KEY=VALUE", help="For Bertini's CONFIG section. Repeatable."
)
@click.option("--time-limit", type=float, metavar="S", help="Seconds allowed to the binaries.")
@click.option("--keep", metavar="DIR", help="Keep the binaries' files there.")
def decompose(
    equations: tuple[str, ...],
    outputs: tuple[str, ...],
    look: dict[str, Any],
    as_json: bool,
    setting: tuple[str, ...],
    **given: Any,
) -> None:
    """Decompose EQUATIONS, a file of them, or a Bertini_real folder."""
    _spare(equations[0], outputs)
    given |= {"param": _parameters(given["param"]), "seed": 1 if given["seed"] is None else given["seed"]}
    given["piece"] = [point_of(text, "--piece", given["param"]) for text in given["piece"]] or None
    settings = dict(pairs(setting, "--setting", "KEY=VALUE"))
    shape = nagpde.decompose(
        equations[0] if len(equations) == 1 else list(equations), settings=settings, **given
    )
    for output in outputs:
        shape.save(output, **look)
    emit(
        as_json,
        shape.report(),
        f"{shape}\n" + (f"saved as {', '.join(outputs)}" if outputs else "not saved: -o PATH saves it"),
    )


@main.command(cls=Command)
@options.SHAPE
@options.WRITTEN
@options.DATA
@options.TERMS
@options.GUESS
@options.UNKNOWNS
@options.ACCURACY
@options.MESH
@options.COMPUTE
@options.RESULT
@options.FAMILY
@options.CONTINUATION
def solve(family: dict[str, Any], **given: Any) -> None:
    """Solve the equation -e, or -div(a grad u) + b . grad u + c u = f, where f may use u.

    SHAPE is a saved decomposition, or equations and inequalities.
    """
    if family:
        return _vary(nagpde.solve, family, **given)
    _run(nagpde.solve, **given)


@main.command(cls=Command)
@options.SHAPE
@click.option("--initial", multiple=True, metavar="[dt(u)=]EXPR", help="u, or dt(u), at t = 0.")
@click.option("--until", required=True, metavar="T", help="The final time.")
@click.option(
    "--frames",
    type=int,
    metavar="N",
    help=f"Times to keep.  [default: 2; {ANIMATED_FRAMES} for {' '.join(ANIMATED)}]",
)
@click.option("--time", metavar="NAME", help="The name of the time.  [default: t]")
@click.option("--history", metavar="PATH", help="Each --compute against time: .png, .svg, .pdf or .csv.")
@options.WRITTEN
@options.DATA
@options.TERMS
@options.UNKNOWNS
@options.ACCURACY
@options.MESH
@options.COMPUTE
@options.RESULT
@options.FAMILY
def evolve(frames: int | None, family: dict[str, Any], **given: Any) -> None:
    """Follow the equation -e in time, or du/dt - div(a grad u) + b . grad u + c u = f.

    SHAPE is a saved decomposition, or equations and inequalities. c defaults to 1, so the heat equation
    needs -c 0.
    """
    if family:
        return _vary(nagpde.evolve, family, frames=2 if frames is None else frames, **given)
    animated = given["history"] or any(Path(path).suffix.lower() in ANIMATED for path in given["outputs"])
    _run(nagpde.evolve, frames=frames if frames is not None else ANIMATED_FRAMES if animated else 2, **given)


@main.command(cls=Command)
@options.SHAPE
@click.option("-k", "k", type=int, default=10, show_default=True, help="How many.")
@click.option("--near", metavar="SIGMA", help="Those nearest to it, and not the lowest.")
@options.WRITTEN
@click.option("--unknowns", metavar="U,V,...", help="Their names, for -e.")
@options.DIFFUSION
@click.option("-c", "--c", "c", multiple=True, metavar="EXPR", help="The potential.  [default: 0]")
@options.DIRICHLET_AND_ROBIN
@options.METHOD
@options.ACCURACY
@options.outputs("Save the eigenfunctions: u.vtu gives u-0.vtu, ...")
@click.option("--spectrum", "whole", metavar="PATH", help="Save them all, with the eigenvalues, as one .npz.")
@options.KEEP
@options.PICTURE
@options.JSON
@options.FAMILY
def eigs(
    family: dict[str, Any],
    outputs: tuple[str, ...],
    look: dict[str, Any],
    whole: str | None,
    keep: bool,
    as_json: bool,
    **given: Any,
) -> None:
    """Eigenvalues of the Laplacian, or lambda of -e, on SHAPE: a saved decomposition, or equations."""
    from nagpde.io.atomic import checked_suffix
    from nagpde.text.operators import constant

    if family:
        return _vary(nagpde.eigs, family, outputs, look, as_json, whole=whole, keep=keep, **given)
    if whole is not None:
        checked_suffix(whole, (".npz",))
        _spare(given["source"][0], [whole])
    shape = _shape(given, outputs)
    _check_outputs(outputs, shape, look)
    if given["near"] is not None:
        given["near"] = constant(given["near"], "--near", shape.parameters)

    def save(spectrum: Spectrum) -> None:
        for path in outputs:
            _save_modes(spectrum, path, look)
        if whole is not None:
            spectrum.save(whole)

    try:
        spectrum = nagpde.eigs(shape, **_keywords(given))
    except ToleranceError as error:
        if keep:
            save(error.result)
        emit(as_json, error.result.report(), error.result)
        raise
    save(spectrum)
    emit(as_json, spectrum.report(), spectrum)


@main.command(cls=Command)
@options.SHAPE
@options.WRITTEN
@options.DATA
@options.TERMS
@options.GUESS
@click.option("-n", "sizes", multiple=True, metavar="N,N,...", help="The numbers of points.")
@click.option("--order", type=int, default=2, show_default=True, metavar="P", help="2, 4, 6, 8 or 10.")
@options.MESH
@options.outputs("The plot: .png, .svg or .pdf.")
@options.JSON
def converge(
    sizes: tuple[str, ...],
    pin: tuple[str, ...],
    outputs: tuple[str, ...],
    as_json: bool,
    **given: Any,
) -> None:
    """A table of error and observed order on SHAPE: a saved decomposition, or equations."""
    from nagpde.io.atomic import checked_suffix
    from nagpde.io.export import STILLS

    for path in outputs:
        checked_suffix(path, STILLS)
    counts: Any = [n for text in sizes for n in numbers(text, "-n")]
    shape = _shape(given, outputs)
    table = nagpde.converge(shape, sizes=counts, pins=_pins(pin, shape), **_keywords(given))
    for path in outputs:
        table.save(path)
    emit(as_json, table.report(), table)


@main.command(cls=Command)
@click.argument("source", metavar="SHAPE")
@click.argument("expressions", nargs=-1, required=True, metavar="EXPR...")
@options.EQUATIONS
@options.LET
@click.option("--tol", type=float, metavar="T", help="The largest absolute error allowed to each.")
@options.JSON
@options.FAMILY
@options.OUTPUTS
@options.PICTURE
def compute(
    source: str,
    expressions: tuple[str, ...],
    as_json: bool,
    family: dict[str, Any],
    outputs: tuple[str, ...],
    look: dict[str, Any],
    **given: Any,
) -> None:
    """Integrals and extremes, such as "integ(gauss_curvature)" or "max(u)".

    SHAPE is a saved decomposition, one text of equations and inequalities, or a result saved as .npz.
    -o and the options of pictures go with --vary.
    """
    if family:
        return _vary(
            nagpde.compute, family, outputs, look, as_json, source=source, expressions=expressions, **given
        )
    if outputs or look:
        raise InputError("compute writes files and draws only with --vary")

    def show(found: list[Any]) -> None:
        emit(as_json, {"computed": [own.report() for own in found]}, "\n".join(map(str, found)))

    given["param"] = _parameters(given["param"])
    try:
        show(nagpde.compute(source, expressions, **given))
    except ToleranceError as error:
        show(error.result)
        raise


@main.command(cls=Command)
@click.argument("curve", nargs=-1, required=True)
@options.DATA
@click.option("--interval", default="0,2*pi", show_default=True, metavar="A,B", help="One period of t.")
@click.option("--vars", "variables", metavar="X,Y,...", help="The coordinates' names in f and c.")
@click.option("-n", "n", type=int, default=1280, show_default=True, metavar="N", help="The number of points.")
@options.ORDER
@options.OUTPUTS
@options.PICTURE
@options.JSON
def parametric(
    curve: tuple[str, ...],
    interval: str,
    outputs: tuple[str, ...],
    look: dict[str, Any],
    as_json: bool,
    **given: Any,
) -> None:
    """Solve on a closed CURVE, given as a formula in t for each coordinate."""
    from nagpde.io.export import check_output

    ends = numbers(interval, "--interval")
    if len(ends) != 2 or not given["f"]:
        raise InputError(
            "--interval takes two numbers, A,B" if len(ends) != 2 else "give the right-hand side with -f"
        )
    for path in outputs:
        check_output(path, 1)
    u = nagpde.solve_parametric(curve, interval=(ends[0], ends[1]), **_keywords(given))
    for path in outputs:
        u.save(path, **look)
    emit(as_json, u.report(), u)


@main.command(cls=Command)
@click.argument("file")
@options.outputs("A picture or a mesh, by its suffix.  [default: FILE.png]")
@options.PICTURE
def plot(file: str, outputs: tuple[str, ...], look: dict[str, Any]) -> None:
    """Draw or export a saved decomposition, or a result saved as .npz."""
    from nagpde.io.atomic import checked_suffix
    from nagpde.io.export import MESHES, PICTURES
    from nagpde.io.series import SERIES

    outputs = outputs or (file + ".png",)
    _spare(file, outputs)
    for path in outputs:
        checked_suffix(path, (*PICTURES, *MESHES, *SERIES))
    found = nagpde.load(file)
    for path in outputs:
        saved = [path]
        if hasattr(found, "eigenfunctions"):
            saved = _save_modes(found, path, look)
        elif not isinstance(found, nagpde.Decomposition):
            found.save(path, **look)
        elif Path(path).suffix.lower() in MESHES:
            found.save(path, look.get("coordinates"), mesh_size=look.get("mesh_size"))
        else:
            found.plot(path, **look)
        emit(False, {}, f"saved as {', '.join(saved)}")


@main.command(cls=Command)
@options.BINARIES
@options.JSON
def doctor(as_json: bool, **given: Any) -> None:
    """Say which engines are usable, and how to get the rest."""
    from nagpde.engines import doctor
    from nagpde.engines.bertini_real import Options

    report = doctor.report(Options(**given))
    emit(as_json, report, doctor.describe(report))
