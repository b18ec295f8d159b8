"""Starting Ray so that it talks to nobody else, or joining a cluster that is already up."""

import contextlib
import logging
import os
import secrets
import socket
from collections.abc import Iterator
from typing import Any

from beatwire.errors import BeatwireError
from beatwire.fleet.ray_internals import LOCAL_SETTINGS, without_api_server

OBJECT_STORE_BYTES = 1 << 30  # only checkpoints pass through it
QUIET: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.ERROR}


@contextlib.contextmanager
def ray_cluster(address: str | None, workers: int) -> Iterator[None]:
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    if address is None:
        os.environ.update(LOCAL_SETTINGS, RAY_AUTH_TOKEN=secrets.token_hex(32))
    try:
        import ray
    except ImportError:
        raise BeatwireError(
            '`fleet` needs Ray: in the beatwire checkout, run pip install ".[fleet]"'
        ) from None
    try:
        try:
            if address is None:
                _start_local(ray, workers)
            else:
                _check_reachable(address)
                ray.init(address=address, **QUIET)
        except Exception as error:  # Ray raises the base class too
            cause = (str(error).strip().splitlines() or [type(error).__name__])[0]
            raise BeatwireError(
                f"Ray did not start ({cause}); if this machine was busy, try again"
                if address is None
                else f"cannot join Ray at {address} ({cause}); run this on one of its nodes"
            ) from None
        yield
    finally:
        ray.shutdown()


def _check_reachable(address: str) -> None:
    """Ray would go on dialling a wrong address for minutes."""
    host, _, port = address.rpartition(":")
    if port.isdigit() and "://" not in host:
        socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()


def _start_local(ray: Any, workers: int) -> None:
    with without_api_server():
        ray.init(
            address="local",
            num_cpus=workers,
            num_gpus=0,
            resources={"TPU": 0},  # finding one would also lead to a metadata service
            object_store_memory=OBJECT_STORE_BYTES,
            include_dashboard=False,
            **QUIET,
        )
