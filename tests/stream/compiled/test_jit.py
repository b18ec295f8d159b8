import errno
import gc
import logging
import os
import tempfile

import numba
import numpy as np
import pytest
from numba import types
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher

from beatwire.stream.compiled import jit

MOVED = "numba's internals have moved: mend beatwire/stream/compiled/jit.py"


@pytest.mark.parametrize(
    "name", ["_index_key", "_load_overload", "load_overload", "save_overload", "flush", "cache_path"]
)
def test_the_cache_still_has_the_methods_that_we_use(name):
    assert hasattr(FunctionCache, name), MOVED


@pytest.fixture
def stage(tmp_path, monkeypatch):
    """The one source file of a made-up `stream/`."""
    stage = tmp_path / "stream" / "stage.py"
    stage.parent.mkdir()
    stage.write_text("first")
    monkeypatch.setattr(jit, "__file__", str(tmp_path / "stream" / "compiled" / "jit.py"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return stage


@pytest.fixture
def compilations(stage, monkeypatch):
    """Loads and calls an entry point, and returns how often it has been compiled."""

    def double(value):
        return 2 * value

    compiled, compile_now = [], Dispatcher.compile

    def counted(dispatcher, signature):
        compiled.append(dispatcher.py_func)
        return compile_now(dispatcher, signature)

    monkeypatch.setattr(Dispatcher, "compile", counted)

    def load():
        assert jit.compile_entry(double, types.int64(types.int64))(21) == 42, MOVED
        return compiled.count(double)

    return load


@pytest.fixture
def logged(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("beatwire"), "propagate", True)
    caplog.set_level(logging.INFO, jit.log.name)
    return caplog


def test_an_entry_point_is_cached_until_any_stage_changes(stage, compilations):
    assert (compilations(), compilations()) == (1, 1), MOVED
    stage.write_text("second")
    assert compilations() == 2, MOVED


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_cache_that_was_cut_short_is_made_again(compilations, tmp_path, pattern, kept):
    compilations()
    (path,) = tmp_path.rglob(pattern)
    os.truncate(path, kept)
    assert (compilations(), compilations()) == (2, 2)


def refuse(code):
    def refused(*arguments, **options):
        raise OSError(code, os.strerror(code))

    return refused


def test_with_no_writable_folder_it_runs_and_says_what_to_set(compilations, logged, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse(errno.EROFS))  # permissions would not stop root
    assert compilations() == 1
    (warning,) = logged.messages
    assert "writable" in warning and "set NUMBA_CACHE_DIR" in warning


def test_a_full_disk_does_not_stop_the_run(compilations, logged, monkeypatch):
    monkeypatch.setattr(FunctionCache, "save_overload", refuse(errno.ENOSPC))
    assert compilations() == 1
    (warning,) = logged.messages
    assert os.strerror(errno.ENOSPC) in warning and "set NUMBA_CACHE_DIR" in warning


@jit.kernel
def add_one(value):
    return value + 1


@jit.kernel
def square(value):
    return value * value


def square_the_next(value):
    return square(add_one(value))


def test_only_a_first_run_tells_its_progress(stage, logged, monkeypatch):
    monkeypatch.setattr(jit, "_KERNELS", {add_one.py_func, square.py_func})
    for _ in range(2):
        assert jit.compile_entry(square_the_next, types.int64(types.int64), announce=True)(2) == 9
    assert logged.messages == [jit.COMPILING, "compiling: 50 %", "compiling: 90 %", "compiling: 100 %"]


def test_a_failed_compile_claims_no_success_and_restores_the_garbage_collector(stage, logged):
    usual = gc.get_threshold()
    with pytest.raises(numba.TypingError):
        jit.compile_entry(lambda value: value.absent, types.int64(types.int64), announce=True)
    assert logged.messages == [jit.COMPILING]
    assert gc.get_threshold() == usual


def test_the_private_option_still_turns_reference_counting_off():
    with pytest.raises(Exception, match="NRT"):
        jit.python_kernel(lambda: np.empty(3))()
