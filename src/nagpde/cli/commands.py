"""The subcommands. Heavy imports stay inside them, so that --help is quick."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import nagpde
from nagpde.cli.terminal import Command, emit, numbers, pairs
from nagpde.errors import InputError, ToleranceError


def _options(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _view(context: click.Context, option: click.Parameter, text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    from nagpde.api.checks import check_view

    try:
        return check_view(numbers(text, "--view"))
    except InputError as error:
        raise click.BadParameter(str(error)) from None


_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
_order = click.option("--order", type=int, metavar="P", help="2, 4, 6, 8 or 10.")
_picture = _options(
    click.option("--coordinates", metavar="X,Y[,Z]", help="Those to show in pictures and mesh files."),
    click.option("--view", metavar="AZIMUTH,ELEVATION", callback=_view, help="Of pictures, in degrees."),
)
_outputs = click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    metavar="PATH",
    help="Repeatable; the suffix picks the format.",
)
_data = _options(
    click.option("-f", "--f", "f", metavar="EXPR", help="The right-hand side."),
    click.option("-c", "--c", "c", default="1", metavar="EXPR", help="The coefficient of u.  [default: 1]"),
    click.option("--exact", metavar="EXPR", help="The exact solution, to report the error or to derive f."),
)
_method = click.option("--method", type=click.Choice(["differences", "elements"]), help="Of discretization.")
_diffusion = click.option("-a", "--a", "a", default="1", metavar="EXPR", help="Diffusivity.  [default: 1]")
_held = _options(
    click.option("--dirichlet", multiple=True, metavar="[K:]G", help="u = G on boundary K. Repeatable."),
    click.option("--robin", multiple=True, metavar="[K:]ALPHA", help="a du/dnu + ALPHA u = G. Repeatable."),
)
_terms = _options(
    _diffusion,
    click.option("-b", "--b", "b", metavar="BX,BY,...", help="Drift: a formula for each coordinate."),
    _held,
    click.option("--neumann", multiple=True, metavar="[K:]G", help="That G; default 0. Repeatable."),
    _method,
)
_mesh = _options(
    click.option(
        "--spacing", type=click.Choice(["curvature", "uniform"]), default="curvature", show_default=True
    ),
    click.option(
        "--pin", multiple=True, metavar="X,Y=VALUE", help="Prescribe u at a point of a curve. Repeatable."
    ),
)
_accuracy = _options(
    click.option("--tol", type=float, metavar="T", help="The largest absolute error allowed."),
    click.option("-n", "n", type=int, metavar="N", help="The number of points, instead of --tol."),
    _order,
)
_binaries = _options(
    click.option("--bertini", metavar="PATH", help="The Bertini 1 binary."),
    click.option("--bertini-real", metavar="PATH", help="The Bertini_real binary."),
    click.option("--launcher", metavar="CMD", help="The MPI launcher."),
    click.option("--ranks", type=int, metavar="N", help="Run the binaries under MPI."),
)


def _pins(texts: tuple[str, ...], shape: Any) -> list[tuple[list[float], float]]:
    found = [
        (numbers(point, "--pin", shape.parameters), numbers(value, "--pin", shape.parameters))
        for point, value in pairs(texts, "--pin", "X,Y=VALUE")
    ]
    if any(len(value) != 1 for _, value in found):
        raise InputError("--pin takes one value after its =")
    return [(point, value[0]) for point, value in found]


def _check_outputs(paths: tuple[str, ...], shape: Any, coordinates: str | None, source: str) -> None:
    from nagpde.io.export import check_output, shown_axes

    shown_axes(shape.variables, coordinates)
    for path in paths:
        check_output(path, shape.dimension)
        _spare(source, path)


def _save_modes(spectrum: Any, path: str, coordinates: str | None, view: Any) -> list[str]:
    paths = [str(Path(path).with_stem(f"{Path(path).stem}-{k}")) for k in range(len(spectrum.eigenvalues))]
    for function, own in zip(spectrum.eigenfunctions, paths):
        function.save(own, coordinates, view)
    return paths


def _spare(source: str, output: str) -> None:
    if os.path.exists(source) and os.path.exists(output) and os.path.samefile(source, output):
        raise InputError(f"{output} is the input, and would be overwritten")


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="nagpde")
def main() -> None:
    """Solve -Laplacian(u) + c u = f on real closed algebraic curves and surfaces.

    \b
      nagpde decompose "x^4 - x^2 + y^2" -o lemniscate.nag
      nagpde solve lemniscate.nag -f "x^2 + x*y - 1" --at 0,0 -o u.png
    """


@main.command(cls=Command)
@click.argument("equations", nargs=-1, required=True)
@click.option("--vars", "variables", metavar="X,Y,...", help="The coordinates, in order.")
@click.option("--param", multiple=True, metavar="NAME=VALUE", help="An exact constant. Repeatable.")
@click.option("-o", "--output", metavar="PATH", help="Where to save the decomposition.")
@click.option(
    "--engine", type=click.Choice(["bertini2", "bertini_real"]), default="bertini2", show_default=True
)
@click.option("--seed", type=int, default=1, show_default=True)
@_json
@_binaries
@click.option(
    "--setting", multiple=True, metavar="KEY=VALUE", help="For Bertini's CONFIG section. Repeatable."
)
@click.option("--time-limit", type=float, metavar="S", help="Seconds allowed to the binaries.")
@click.option("--keep", metavar="DIR", help="Keep the binaries' files there.")
def decompose(
    equations: tuple[str, ...], output: str | None, as_json: bool, setting: tuple[str, ...], **options: Any
) -> None:
    """Decompose EQUATIONS, a file of them, or a Bertini_real folder."""
    from nagpde.io.atomic import check_writable

    if output is not None:
        check_writable(output)
        _spare(equations[0], output)
    named = pairs(options["param"], "--param", "NAME=VALUE")
    options["param"] = dict(named)
    if len(options["param"]) < len(named):
        raise InputError("--param names one parameter twice")
    settings = dict(pairs(setting, "--setting", "KEY=VALUE"))
    shape = nagpde.decompose(
        equations[0] if len(equations) == 1 else list(equations), settings=settings, **options
    )
    if output is not None:
        shape.save(output)
    emit(
        as_json,
        shape.report(),
        f"{shape}\n" + (f"saved as {output}" if output else "not saved: -o PATH saves it"),
    )


@main.command(cls=Command)
@click.argument("decomposition")
@_data
@_terms
@_accuracy
@_mesh
@click.option("--at", multiple=True, metavar="X,Y,...", help="Print the value there. Repeatable.")
@_outputs
@_picture
@_json
def solve(
    decomposition: str,
    at: tuple[str, ...],
    pin: tuple[str, ...],
    outputs: tuple[str, ...],
    coordinates: str | None,
    view: Any,
    as_json: bool,
    **options: Any,
) -> None:
    """Solve on a saved DECOMPOSITION."""
    from nagpde.api.function import value_line
    from nagpde.api.shape import as_shape
    from nagpde.mesh.locate import as_points, locate

    shape = as_shape(decomposition)
    points = [numbers(text, "--at", shape.parameters) for text in at]
    _check_outputs(outputs, shape, coordinates, decomposition)
    for point in points:
        locate(shape, as_points(shape, point))

    def show(u: nagpde.Solution) -> None:
        report = u.report(points)
        lines = str(u).splitlines()
        emit(as_json, report, "\n".join(dict.fromkeys([*lines, *map(value_line, report["at"])])))

    try:
        u = nagpde.solve(shape, pins=_pins(pin, shape), **options)
    except ToleranceError as error:
        show(error.result)
        raise
    _ = u.error_estimate  # it may still fail, and then no file must have been touched
    for path in outputs:
        u.save(path, coordinates, view)
    show(u)


@main.command(cls=Command)
@click.argument("decomposition")
@click.option("-k", "k", type=int, default=10, show_default=True, help="How many.")
@_diffusion
@click.option("-c", "--c", "c", default="0", metavar="EXPR", help="The potential.  [default: 0]")
@_held
@_method
@_accuracy
@click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    metavar="PATH",
    help="Save the eigenfunctions: u.vtu gives u-0.vtu, ...",
)
@click.option("--spectrum", "whole", metavar="PATH", help="Save them all, with the eigenvalues, as one .npz.")
@_picture
@_json
def eigs(
    decomposition: str,
    outputs: tuple[str, ...],
    coordinates: str | None,
    view: Any,
    whole: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """The lowest Laplace-Beltrami eigenvalues on a saved DECOMPOSITION."""

    from nagpde.api.shape import as_shape
    from nagpde.io.atomic import checked_suffix

    if whole is not None:
        checked_suffix(whole, (".npz",))
        _spare(decomposition, whole)
    shape = as_shape(decomposition)
    _check_outputs(outputs, shape, coordinates, decomposition)
    try:
        spectrum = nagpde.eigs(shape, **options)
    except ToleranceError as error:
        emit(as_json, error.result.report(), error.result)
        raise
    for path in outputs:
        _save_modes(spectrum, path, coordinates, view)
    if whole is not None:
        spectrum.save(whole)
    emit(as_json, spectrum.report(), spectrum)


@main.command(cls=Command)
@click.argument("decomposition")
@_data
@_terms
@click.option("-n", "sizes", multiple=True, metavar="N,N,...", help="The numbers of points.")
@click.option("--order", type=int, default=2, show_default=True, metavar="P", help="2, 4, 6, 8 or 10.")
@_mesh
@click.option(
    "-o", "--output", "outputs", multiple=True, metavar="PATH", help="The plot: .png, .svg or .pdf."
)
@_json
def converge(
    decomposition: str,
    sizes: tuple[str, ...],
    pin: tuple[str, ...],
    outputs: tuple[str, ...],
    as_json: bool,
    **options: Any,
) -> None:
    """A table of error and observed order on a saved DECOMPOSITION."""
    from nagpde.api.shape import as_shape
    from nagpde.io.atomic import check_writable

    for path in outputs:
        check_writable(path)
        if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"cannot write {path}: the suffix must be .png, .svg or .pdf")
    counts: Any = [n for text in sizes for n in numbers(text, "-n")]
    shape = as_shape(decomposition)
    table = nagpde.converge(shape, sizes=counts, pins=_pins(pin, shape), **options)
    for path in outputs:
        table.save(path)
    emit(as_json, table.report(), table)


@main.command(cls=Command)
@click.argument("curve", nargs=-1, required=True)
@_data
@click.option("--interval", default="0,2*pi", show_default=True, metavar="A,B", help="One period of t.")
@click.option("--vars", "variables", metavar="X,Y,...", help="The coordinates' names in f and c.")
@click.option("-n", "n", type=int, default=1280, show_default=True, metavar="N", help="The number of points.")
@_order
@_outputs
@_picture
@_json
def parametric(
    curve: tuple[str, ...],
    interval: str,
    outputs: tuple[str, ...],
    coordinates: str | None,
    view: Any,
    as_json: bool,
    **options: Any,
) -> None:
    """Solve on a closed CURVE, given as a formula in t for each coordinate."""
    from nagpde.io.export import check_output

    ends = numbers(interval, "--interval")
    if len(ends) != 2 or options["f"] is None:
        raise InputError(
            "--interval takes two numbers, A,B" if len(ends) != 2 else "give the right-hand side with -f"
        )
    for path in outputs:
        check_output(path, 1)
    u = nagpde.solve_parametric(curve, interval=(ends[0], ends[1]), **options)
    for path in outputs:
        u.save(path, coordinates, view)
    emit(as_json, u.report(), u)


@main.command(cls=Command)
@click.argument("file")
@click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    metavar="PATH",
    help=".png, .svg, .pdf or .html.  [default: FILE.png]",
)
@_picture
def plot(file: str, outputs: tuple[str, ...], coordinates: str | None, view: Any) -> None:
    """Draw a saved decomposition, or a solution or spectrum saved as .npz."""
    from nagpde.io.export import PICTURES

    outputs = outputs or (file + ".png",)
    for path in outputs:
        _spare(file, path)
        if Path(path).suffix.lower() not in PICTURES:
            raise InputError(f"cannot write {path}: the suffix must be one of {', '.join(PICTURES)}")
    found = nagpde.load(file)
    for path in outputs:
        if hasattr(found, "eigenfunctions"):
            saved = _save_modes(found, path, coordinates, view)
        else:
            (found.plot if isinstance(found, nagpde.Decomposition) else found.save)(path, coordinates, view)
            saved = [path]
        emit(False, {}, f"saved as {', '.join(saved)}")


@main.command(cls=Command)
@_binaries
@_json
def doctor(as_json: bool, **options: Any) -> None:
    """Say which engines are usable, and how to get the rest."""
    from nagpde.engines import doctor
    from nagpde.engines.bertini_real import Options

    report = doctor.report(Options(**options))
    emit(as_json, report, doctor.describe(report))
