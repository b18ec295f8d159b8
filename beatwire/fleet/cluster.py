"""Starting Ray so that it talks to nobody else, or joining a cluster that is already up."""

import contextlib
import logging
import os
import secrets
import socket
from collections.abc import Iterator
from typing import Any
from unittest import mock

from beatwire.errors import BeatwireError

OBJECT_STORE_BYTES = 1 << 30  # only checkpoints pass through it
QUIET: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.ERROR}

# Ray reads these when it is imported.
LOCAL_SETTINGS = {
    # Despite its name, this keeps a node on loopback on every system. Without it Ray looks for its own
    # address by way of a public DNS server, and listens on every interface.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_AUTH_MODE": "token",  # whoever can reach Ray can run code in it, other users of this machine too
}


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
                _knock(address)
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


def _knock(address: str) -> None:
    """Ray would go on dialling a wrong address for minutes."""
    host, _, port = address.rpartition(":")
    if port.isdigit() and "://" not in host:
        socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()


def _start_local(ray: Any, workers: int) -> None:
    # With the dashboard and usage reporting both off, Ray still starts its API server, which asks three
    # clouds' metadata services where it is running. No setting stops that, and nothing here needs the server.
    with mock.patch("ray._private.services.start_api_server", return_value=("", None)):
        ray.init(
            address="local",
            num_cpus=workers,
            num_gpus=0,
            resources={"TPU": 0},  # finding one would also lead to a metadata service
            object_store_memory=OBJECT_STORE_BYTES,
            include_dashboard=False,
            **QUIET,
        )
