"""Where alerts and marks wait until the broker has them."""

from collections.abc import Callable
from typing import NamedTuple


class Outgoing(NamedTuple):
    id: str
    topic: str
    payload: bytes


class Outbox:
    """This one keeps nothing beyond the process. `--state` brings one that does."""

    def left_over(self) -> list[Outgoing]:
        """What earlier processes did not deliver, oldest first."""
        return []

    def keep(self, message: Outgoing) -> None:
        """Until `forget`."""

    def forget(self, ids: list[str]) -> None:
        """The broker has these."""

    def when_saved(self, action: Callable[[], None]) -> None:
        """Actions run in order, once all that has been kept so far is saved."""
        action()

    async def outlives_process(self) -> bool:
        """Wait until all is saved. False if it is not."""
        return False
