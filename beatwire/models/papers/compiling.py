"""Compiles the published methods' inner loops."""

from collections.abc import Callable
from typing import Any

import numba


def cached_loop(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(cache=True)(function)
    except RuntimeError:  # no folder can be written to; the pipeline has already said what to set
        return numba.njit(function)
