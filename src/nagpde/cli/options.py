"""The options that several subcommands share."""

from collections.abc import Callable
from typing import Any

import click

from nagpde.cli.terminal import numbers
from nagpde.errors import InputError

Command = Callable[..., None]
Decorator = Callable[[Command], Command]


def _options(*decorators: Decorator) -> Decorator:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _collect(context: click.Context, option: click.Parameter, value: Any) -> None:
    """The options of pictures and meshes reach a command together, as `look`."""
    look, name = context.params.setdefault("look", {}), str(option.name)
    if value is None:
        return
    try:
        if name in ("view", "size", "contours"):
            look[name] = numbers(value.rstrip(","), option.opts[0])
            look[name] = look[name][0] if name == "contours" and "," not in value else look[name]
        elif name in ("vmin", "vmax") or (name == "mesh_size" and value != "auto"):
            look[name] = numbers(value, option.opts[0])
        else:
            look[name] = value
        if name == "view":
            from nagpde.api.checks import check_view

            check_view(look[name])
    except InputError as error:
        raise click.BadParameter(str(error)) from None


def _look(name: str, metavar: str | None, text: str, **more: Any) -> Decorator:
    return click.option(
        name, metavar=metavar, help=text, default=None, expose_value=False, callback=_collect, **more
    )


def _family(name: str, metavar: str | None, text: str, **more: Any) -> Decorator:
    """Those that are given reach a command together, as `family`."""

    def collect(context: click.Context, option: click.Parameter, value: Any) -> None:
        own = context.params.setdefault("family", {})
        if value is not None and value is not False and value != ():
            own[option.name] = value

    return click.option(name, metavar=metavar, help=text, expose_value=False, callback=collect, **more)


def outputs(text: str) -> Decorator:
    return click.option("-o", "--output", "outputs", multiple=True, metavar="PATH", help=text)


JSON = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
ORDER = click.option("--order", type=int, metavar="P", help="2, 4, 6, 8 or 10.")
MESH_FILE = _options(
    _look("--coordinates", "X,Y[,Z]", "Those to show in pictures and mesh files."),
    _look("--mesh-size", "H|auto", "Remesh for mesh files, with edges of that length."),
)
PICTURE = _options(
    MESH_FILE,
    _look("--view", "AZIMUTH,ELEVATION", "Of pictures, in degrees."),
    _look("--cmap", "NAME", "A colour map of Matplotlib."),
    _look("--vmin", "V", "The low end of the colour bar."),
    _look("--vmax", "V", "Its high end."),
    _look("--title", "TEXT", "Above the picture."),
    _look("--label", "TEXT", "Above the colour bar."),
    _look("--size", "W,H", "Of the picture, in inches."),
    _look("--dpi", "N", "Its dots per inch.", type=float),
    _look("--contours", "N|A,B,...", "Draw about N contour lines, or those at A, B, ..."),
    _look("--mesh/--no-mesh", None, "Draw the method's mesh."),
    _look("--cut", "INEQUALITY", "Draw only that side of a plane."),
    _look("--flat/--raised", None, "Draw a plane shape from above, or with u as the height."),
    _look("--axes/--no-axes", None, "Draw the axes."),
    _look("--colorbar/--no-colorbar", None, "Draw the colour bar."),
    _look("--part", "PART", "Of complex values: real, imag, modulus or phase."),
    _look("--grid", "COLUMNS", "One picture of all eigenfunctions, frames or unknowns.", type=int),
)
OUTPUTS = outputs("Repeatable; the suffix picks the format.")
DATA = _options(
    click.option("-f", "--f", "f", multiple=True, metavar="EXPR", help="The right-hand side."),
    click.option("-c", "--c", "c", multiple=True, metavar="EXPR", help="The coefficient of u.  [default: 1]"),
    click.option(
        "--exact",
        multiple=True,
        metavar="EXPR",
        help="The exact solution, to report the error or to derive f.",
    ),
)
METHOD = click.option("--method", type=click.Choice(["differences", "elements"]), help="Of discretization.")
DIFFUSION = click.option("-a", "--a", "a", multiple=True, metavar="EXPR", help="Diffusivity.  [default: 1]")
DIRICHLET_AND_ROBIN = _options(
    click.option("--dirichlet", multiple=True, metavar="[K:]G", help="u = G on boundary K. Repeatable."),
    click.option("--robin", multiple=True, metavar="[K:]ALPHA", help="a du/dnu + ALPHA u = G. Repeatable."),
)
TERMS = _options(
    DIFFUSION,
    click.option(
        "-b", "--b", "b", multiple=True, metavar="BX,BY,...", help="Drift: a formula for each coordinate."
    ),
    DIRICHLET_AND_ROBIN,
    click.option("--neumann", multiple=True, metavar="[K:]G", help="That G; default 0. Repeatable."),
    METHOD,
)
MESH = _options(
    click.option(
        "--spacing", type=click.Choice(["curvature", "uniform"]), default="curvature", show_default=True
    ),
    click.option(
        "--pin", multiple=True, metavar="X,Y=VALUE", help="Prescribe u at a point of a curve. Repeatable."
    ),
)
ACCURACY = _options(
    click.option("--tol", type=float, metavar="T", help="The largest absolute error allowed."),
    click.option("-n", "n", type=int, metavar="N", help="The number of points, instead of --tol."),
    ORDER,
)
BINARIES = _options(
    click.option("--bertini", metavar="PATH", help="The Bertini 1 binary."),
    click.option("--bertini-real", metavar="PATH", help="The Bertini_real binary."),
    click.option("--launcher", metavar="CMD", help="The MPI launcher."),
    click.option("--ranks", type=int, metavar="N", help="Run the binaries under MPI."),
)
KEEP = click.option("--keep", is_flag=True, help="Write the files even if --tol is missed.")
RESULT = _options(
    click.option("--at", multiple=True, metavar="X,Y,...", help="Print the value there. Repeatable."),
    OUTPUTS,
    KEEP,
    PICTURE,
    JSON,
)
EQUATIONS = _options(
    click.option("--vars", "variables", metavar="X,Y,...", help="The coordinates, in order."),
    click.option("--param", multiple=True, metavar="NAME=VALUE", help="An exact constant. Repeatable."),
    click.option("--seed", type=int, metavar="N", help="Of the decomposition.  [default: 1]"),
    click.option(
        "--projective", type=click.Choice(["real", "complex"]), help="The equations are homogeneous."
    ),
)
SHAPE = _options(click.argument("source", nargs=-1, required=True, metavar="SHAPE"), EQUATIONS)
UNKNOWNS = click.option(
    "--unknowns", metavar="U,V,...", help="Their names. Repeat -f, -a, -b, -c and so on for each."
)
LET = click.option(
    "--let", multiple=True, metavar="NAME=EXPR", help="Name a formula, a vector or a FILE.npz. Repeatable."
)
WRITTEN = _options(
    click.option(
        "-e",
        "--equation",
        multiple=True,
        metavar="EQUATION",
        help="The whole equation, once for each unknown.",
    ),
    click.option("--boundary", multiple=True, metavar="[K:]EQUATION", help="A condition for -e. Repeatable."),
    LET,
)
COMPUTE = click.option(
    "--compute",
    multiple=True,
    metavar="EXPR",
    help="A quantity such as max(u), which --tol covers. Repeatable.",
)
GUESS = click.option(
    "--guess", multiple=True, metavar="EXPR", help="Where Newton's method starts.  [default: 0]"
)
FAMILY = _options(
    _family("--vary", "NAME=A:B:COUNT|A,B,...", "The values of a parameter. Repeatable.", multiple=True),
    _family("--jobs", "N", "Processes that share the members.  [default: 1]", type=int),
    _family("--scheduler", "ADDRESS", "Run the members on that Dask cluster."),
    _family("--store", "FOLDER", "Keep each member there, and do only those that are missing."),
)
CONTINUATION = _family(
    "--continuation", None, "Start each member of --vary from the solution before it.", is_flag=True
)
