"""How the kernels are compiled and cached.

This leans on numba's private options and cache, because its public ones take seconds to load cached code,
and miss a change to any file but an entry point's own.
"""

import contextlib
import gc
import hashlib
import logging
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache

log = logging.getLogger(__name__)
_KEPT_ALIVE: list[Any] = []
_KERNELS: set[Callable[..., Any]] = set()

PROGRESS_STEP = 10  # per cent
COMPILING = "compiling for this machine, which takes about a minute; later runs start at once"
NOT_KEPT = (
    "cannot keep the compiled code (%s), so every run compiles again; "
    "set NUMBA_CACHE_DIR to a folder that you can write to"
)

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
    _KERNELS.add(function)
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
        try:
            return self._load_overload(signature, context)
        except (OSError, EOFError, pickle.UnpicklingError):  # as after a power cut while it was written
            with contextlib.suppress(OSError):
                self.flush()
            return None


class _Progress(event.Listener):
    """Logs the share of the kernels that are compiled. The last step is kept for the entry point."""

    def __init__(self) -> None:
        self._left, self._percent = set(_KERNELS), 0

    def on_start(self, started: Any) -> None:
        pass

    def on_end(self, ended: Any) -> None:
        self._left.discard(ended.data["dispatcher"].py_func)
        done = 100 * len(_KERNELS - self._left) // max(len(_KERNELS), 1)
        self.reach(min(done - done % PROGRESS_STEP, 100 - PROGRESS_STEP))

    def reach(self, percent: int) -> None:
        if percent > self._percent:
            self._percent = percent
            log.info("compiling: %d %%", percent, extra={"percent": percent})


@contextlib.contextmanager
def _announced() -> Iterator[None]:
    # A warning, so that a program with no logging set up shows it too.
    log.warning(COMPILING, extra={"harmless": True})
    progress = _Progress()
    with event.install_listener("numba:compile", progress):
        yield
    progress.reach(100)


@contextlib.contextmanager
def _collecting_garbage_rarely() -> Iterator[None]:
    """At its usual pace the collector takes a tenth of the compile time; with none, memory grows by half."""
    usual = gc.get_threshold()
    if usual[0]:  # 0 means that the program has turned it off
        gc.set_threshold(max(usual[0], 200_000), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _open_cache(function: Callable[..., Any]) -> _CacheOfAllStages | None:
    try:
        return _CacheOfAllStages(function)
    except RuntimeError:  # numba has tried NUMBA_CACHE_DIR, the package's folder and the user's cache
        log.warning(NOT_KEPT, "neither the install nor the home folder is writable")
        return None


def compile_entry(function: Callable[..., Any], signature: Any, announce: bool = False) -> Callable[..., Any]:
    """Load or compile a function that Python calls. The result does not check its arguments' types."""
    cache = _open_cache(function)
    dispatcher = numba.njit(**OPTIONS)(function)
    compiled = cache.load_overload(signature, dispatcher.targetctx) if cache else None
    if compiled is None:
        with _collecting_garbage_rarely(), _announced() if announce else contextlib.nullcontext():
            dispatcher.compile(signature)
        compiled = dispatcher.overloads[signature.args]
        if cache:
            try:
                cache.save_overload(signature, compiled)
            except OSError as error:
                log.warning(NOT_KEPT, f"{cache.cache_path}: {error.strerror}")
    _KEPT_ALIVE.append(compiled)
    return compiled.entry_point  # type: ignore[no-any-return]
