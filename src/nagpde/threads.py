"""Keep BLAS on one thread while nagpde works."""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_controller = cache(ThreadpoolController)


def serial_blas(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The matrices here are small, and idle BLAS threads spin on the cores that tracking and assembly use."""

    @wraps(function)
    def limited(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with _controller().limit(limits=1, user_api="blas"):
            return function(*arguments, **keywords)

    return limited
