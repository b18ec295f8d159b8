"""Every use of what Ray does not promise to keep. Its public settings cannot keep it on this machine."""

from contextlib import AbstractContextManager
from unittest import mock

# Ray reads these when it is imported.
LOCAL_SETTINGS = {
    # Despite its name, this keeps a node on loopback on every system. Without it Ray looks for its own
    # address by way of a public DNS server, and listens on every interface.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_AUTH_MODE": "token",  # whoever can reach Ray can run code in it, other users of this machine too
}


def without_api_server() -> AbstractContextManager[object]:
    # With the dashboard and usage reporting both off, Ray still starts its API server, which asks three
    # clouds' metadata services where it is running. No setting stops that, and nothing here needs the server.
    return mock.patch("ray._private.services.start_api_server", return_value=("", None))


def failed_in_constructor(error: Exception) -> bool:
    """Ray does not restart such an actor, and only the wording of its error tells this death from others."""
    return "creation task" in str(error)
