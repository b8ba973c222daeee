"""The options that several subcommands share."""

from collections.abc import Callable
from typing import Any

import click

from nagpde.cli.terminal import numbers
from nagpde.errors import InputError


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


JSON = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
ORDER = click.option("--order", type=int, metavar="P", help="2, 4, 6, 8 or 10.")
PICTURE = _options(
    click.option("--coordinates", metavar="X,Y[,Z]", help="Those to show in pictures and mesh files."),
    click.option("--view", metavar="AZIMUTH,ELEVATION", callback=_view, help="Of pictures, in degrees."),
)
OUTPUTS = click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    metavar="PATH",
    help="Repeatable; the suffix picks the format.",
)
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
HELD = _options(
    click.option("--dirichlet", multiple=True, metavar="[K:]G", help="u = G on boundary K. Repeatable."),
    click.option("--robin", multiple=True, metavar="[K:]ALPHA", help="a du/dnu + ALPHA u = G. Repeatable."),
)
TERMS = _options(
    DIFFUSION,
    click.option(
        "-b", "--b", "b", multiple=True, metavar="BX,BY,...", help="Drift: a formula for each coordinate."
    ),
    HELD,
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
RESULT = _options(
    click.option("--at", multiple=True, metavar="X,Y,...", help="Print the value there. Repeatable."),
    OUTPUTS,
    PICTURE,
    JSON,
)
EQUATIONS = _options(
    click.option("--vars", "variables", metavar="X,Y,...", help="The coordinates, in order."),
    click.option("--param", multiple=True, metavar="NAME=VALUE", help="An exact constant. Repeatable."),
    click.option("--seed", type=int, metavar="N", help="Of the decomposition.  [default: 1]"),
)
SHAPE = _options(click.argument("source", nargs=-1, required=True, metavar="SHAPE"), EQUATIONS)
UNKNOWNS = click.option(
    "--unknowns", metavar="U,V,...", help="Their names. Repeat -f, -a, -b, -c and so on for each."
)
GUESS = click.option(
    "--guess", multiple=True, metavar="EXPR", help="Where Newton's method starts.  [default: 0]"
)
