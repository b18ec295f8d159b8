"""No test here starts Ray, since a Ray whose internals have moved might not stay on loopback."""

import inspect
import os
import subprocess
import sys

import pytest

from beatwire.fleet.ray_internals import LOCAL_SETTINGS, failed_in_constructor, without_api_server

ray = pytest.importorskip("ray", reason="needs the fleet extra")

MOVED = "Ray's internals have moved: mend beatwire/fleet/ray_internals.py"


def test_a_node_starts_its_api_server_through_the_function_that_we_replace():
    from ray._private import node, services

    assert hasattr(services, "start_api_server"), MOVED
    assert ", process_info = ray._private.services.start_api_server(" in inspect.getsource(node), MOVED
    original = services.start_api_server
    with without_api_server():
        assert services.start_api_server is not original
    assert services.start_api_server is original


def test_ray_still_reads_the_settings_for_loopback_and_for_a_token():
    script = (
        "from ray._private.ray_constants import ENABLE_RAY_CLUSTER;"
        "from ray._raylet import AuthenticationMode, get_authentication_mode;"
        "print(ENABLE_RAY_CLUSTER, get_authentication_mode() == AuthenticationMode.TOKEN)"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | LOCAL_SETTINGS, capture_output=True, text=True
    )
    assert result.stdout.split() == ["False", "True"], f"{MOVED}\n{result.stderr}"


def test_a_failed_constructor_is_told_from_other_deaths():
    cause = ray.exceptions.RayTaskError(
        "__init__", "ImportError: numba", ImportError("numba"), "worker", 1, "127.0.0.1"
    )
    assert failed_in_constructor(ray.exceptions.ActorDiedError(cause)), MOVED
    assert not failed_in_constructor(ray.exceptions.ActorDiedError()), MOVED
