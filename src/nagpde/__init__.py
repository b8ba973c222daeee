"""Solve PDEs on real algebraic curves and surfaces, singular ones included, from their equations."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nagpde.errors import ComputationError, InputError, NagpdeError, NagpdeWarning, ToleranceError

if TYPE_CHECKING:
    from nagpde.api.computing import compute
    from nagpde.api.decomposing import decompose
    from nagpde.api.evolving import evolve
    from nagpde.api.function import Solution
    from nagpde.api.loading import load
    from nagpde.api.shape import Decomposition
    from nagpde.api.solving import converge, discretize, eigs, solve, solve_parametric
    from nagpde.families.running import family

# Imported on first use, so that `nagpde --help` does not wait for NumPy.
_HOMES = {
    "compute": "api.computing",
    "decompose": "api.decomposing",
    "evolve": "api.evolving",
    "family": "families.running",
    "load": "api.loading",
    **dict.fromkeys(("converge", "discretize", "eigs", "solve", "solve_parametric"), "api.solving"),
    "Decomposition": "api.shape",
    "Solution": "api.function",
}

__all__ = [
    "ComputationError",
    "Decomposition",
    "InputError",
    "NagpdeError",
    "NagpdeWarning",
    "Solution",
    "ToleranceError",
    "compute",
    "converge",
    "decompose",
    "discretize",
    "eigs",
    "evolve",
    "family",
    "load",
    "solve",
    "solve_parametric",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("nagpde")
    if name not in _HOMES:
        raise AttributeError(f"module 'nagpde' has no attribute {name!r}")
    return getattr(import_module(f"nagpde.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
