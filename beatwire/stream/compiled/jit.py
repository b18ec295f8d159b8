"""How the kernels are compiled and cached.

This leans on numba's private options and cache, because its public ones take seconds to load cached code,
and miss a change to any file but an entry point's own.
"""

import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

log = logging.getLogger(__name__)
_KEPT_ALIVE: list[Any] = []


# An element of a structured array: numba reads and writes its fields as attributes.
Record = Any

# Sums may be reordered so that loops vectorise, but NaN and infinity keep their meaning.
OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,  # kernels never allocate, so they need no reference counts
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a step of the pipeline. numba checks its calls, and caches it within its entry point."""
    options: dict[str, Any] = {**OPTIONS, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def python_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that Python may call too. Others lack the glue for that, which shortens the first run."""
    return numba.njit(**OPTIONS)(function)


class _CacheOfAllStages(FunctionCache):
    """numba notices a change to an entry point's own file only, yet it compiles every stage into it."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        sources = sorted(Path(__file__).parents[1].rglob("*.py"))
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
        return signature.args, codegen.magic_tuple(), digest

    def load_overload(self, signature: Any, context: Any) -> Any:
        # The base class first loads all of numba's implementations, which cached code does not need.
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def compile_entry(function: Callable[..., Any], signature: Any, announce: bool = False) -> Callable[..., Any]:
    """Load or compile a function that Python calls. The result does not check its arguments' types."""
    cache = _CacheOfAllStages(function)
    dispatcher = numba.njit(**OPTIONS)(function)
    compiled = cache.load_overload(signature, dispatcher.targetctx)
    if compiled is None:
        if announce:
            # A warning, so that a program with no logging set up shows it too.
            notice = "compiling for this machine, which takes up to a minute; later runs start at once"
            log.warning(notice, extra={"harmless": True})
        dispatcher.compile(signature)
        compiled = dispatcher.overloads[signature.args]
        cache.save_overload(signature, compiled)
    _KEPT_ALIVE.append(compiled)
    return compiled.entry_point  # type: ignore[no-any-return]
