"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# An element of a structured array: numba reads and writes its fields as attributes.
Record = Any

# Sums may be reordered so that loops vectorise, but NaN and infinity keep their meaning.
OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,  # kernels never allocate, so they need no reference counts
}


def kernel(function: Function) -> Function:
    """Compile a step of the pipeline. It is cached as part of the entry point that calls it."""
    return cast(Function, numba.njit(**OPTIONS)(function))
