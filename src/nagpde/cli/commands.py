"""The subcommands. Heavy imports stay inside them, so that --help is quick."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import nagpde
from nagpde.cli import options
from nagpde.cli.actions import run_family, run_one, save_modes
from nagpde.cli.arguments import check_outputs, keywords_of, parameters_of, pins_of, shape_of, spare_input
from nagpde.cli.terminal import Command, emit, numbers, pairs, point_of
from nagpde.errors import InputError, ToleranceError

if TYPE_CHECKING:
    from nagpde.api.spectrum import Spectrum

ANIMATED = (".pvd", ".xdmf", ".html", ".gif")
ANIMATED_FRAMES = 21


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
    spare_input(equations[0], outputs)
    given |= {"param": parameters_of(given["param"]), "seed": 1 if given["seed"] is None else given["seed"]}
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
        return run_family(nagpde.solve, family, **given)
    run_one(nagpde.solve, **given)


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
        return run_family(nagpde.evolve, family, frames=2 if frames is None else frames, **given)
    animated = given["history"] or any(Path(path).suffix.lower() in ANIMATED for path in given["outputs"])
    run_one(
        nagpde.evolve, frames=frames if frames is not None else ANIMATED_FRAMES if animated else 2, **given
    )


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
        return run_family(nagpde.eigs, family, outputs, look, as_json, whole=whole, keep=keep, **given)
    if whole is not None:
        checked_suffix(whole, (".npz",))
        spare_input(given["source"][0], [whole])
    shape = shape_of(given, outputs)
    check_outputs(outputs, shape, look)
    if given["near"] is not None:
        given["near"] = constant(given["near"], "--near", shape.parameters)

    def save(spectrum: Spectrum) -> None:
        for path in outputs:
            save_modes(spectrum, path, look)
        if whole is not None:
            spectrum.save(whole)

    try:
        spectrum = nagpde.eigs(shape, **keywords_of(given))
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
    shape = shape_of(given, outputs)
    table = nagpde.converge(shape, sizes=counts, pins=pins_of(pin, shape), **keywords_of(given))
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
        return run_family(
            nagpde.compute, family, outputs, look, as_json, source=source, expressions=expressions, **given
        )
    if outputs or look:
        raise InputError("compute writes files and draws only with --vary")

    def show(found: list[Any]) -> None:
        emit(as_json, {"computed": [own.report() for own in found]}, "\n".join(map(str, found)))

    given["param"] = parameters_of(given["param"])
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
    u = nagpde.solve_parametric(curve, interval=(ends[0], ends[1]), **keywords_of(given))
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
    spare_input(file, outputs)
    for path in outputs:
        checked_suffix(path, (*PICTURES, *MESHES, *SERIES))
    found = nagpde.load(file)
    for path in outputs:
        saved = [path]
        if hasattr(found, "eigenfunctions"):
            saved = save_modes(found, path, look)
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
