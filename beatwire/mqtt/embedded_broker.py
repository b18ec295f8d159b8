"""amqtt's broker, with a fault mended that would confuse any client but ours.

This is the only use of amqtt's private names: it has no public hook for sending retained messages.
"""

from amqtt.broker import Broker
from amqtt.session import Session


class EmbeddedBroker(Broker):
    def __init__(self, host: str, port: int) -> None:
        anonymous = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        super().__init__(
            {"listeners": {"default": {"type": "tcp", "bind": f"{host}:{port}"}}, "plugins": anonymous}
        )

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        """amqtt gives a new client the retained messages of every other client's filters."""
        if any(
            holder.client_id == session.client_id
            for holder, _ in self._subscriptions.get(subscription[0], [])
        ):
            await super()._publish_retained_messages_for_subscription(subscription, session)
