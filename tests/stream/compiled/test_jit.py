import numba
import numpy as np
import pytest
from numba import types
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher

from beatwire.stream.compiled import jit

MOVED = "numba's internals have moved: mend beatwire/stream/compiled/jit.py"


@pytest.mark.parametrize(
    "name",
    ["_index_key", "_load_overload", "_guard_against_spurious_io_errors", "load_overload", "save_overload"],
)
def test_the_cache_still_has_the_methods_that_we_use(name):
    assert hasattr(FunctionCache, name), MOVED


def test_an_entry_point_is_cached_until_any_stage_changes(tmp_path, monkeypatch):
    def double(value):
        return 2 * value

    stage = tmp_path / "stream" / "stage.py"
    stage.parent.mkdir()
    stage.write_text("first")
    monkeypatch.setattr(jit, "__file__", str(tmp_path / "stream" / "compiled" / "jit.py"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    compiled, compile_now = [], Dispatcher.compile

    def counted(dispatcher, signature):
        compiled.append(dispatcher.py_func)
        return compile_now(dispatcher, signature)

    monkeypatch.setattr(Dispatcher, "compile", counted)

    def compilations():
        assert jit.compile_entry(double, types.int64(types.int64))(21) == 42, MOVED
        return compiled.count(double)

    assert (compilations(), compilations()) == (1, 1), MOVED
    stage.write_text("second")
    assert compilations() == 2, MOVED


def test_the_private_option_still_turns_reference_counting_off():
    with pytest.raises(Exception, match="NRT"):
        jit.python_kernel(lambda: np.empty(3))()
