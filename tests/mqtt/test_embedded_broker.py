import asyncio
import inspect

from amqtt.broker import Broker
from amqtt.session import Session

from beatwire.mqtt.embedded_broker import EmbeddedBroker

MOVED = "amqtt's private names have moved: mend beatwire/mqtt/embedded_broker.py"
HOOK = "_publish_retained_messages_for_subscription"


def test_amqtt_still_calls_the_method_that_we_override():
    assert hasattr(Broker, HOOK), MOVED
    assert list(inspect.signature(getattr(Broker, HOOK)).parameters) == ["self", "subscription", "session"], (
        MOVED
    )
    assert f"self.{HOOK}(" in inspect.getsource(Broker), MOVED


def test_retained_messages_go_only_to_the_holder_of_a_filter(monkeypatch):
    served = []

    async def record(self, subscription, session):
        served.append(session.client_id)

    async def offer_to_both():
        broker = EmbeddedBroker("127.0.0.1", 0)
        assert hasattr(broker, "_subscriptions"), MOVED
        holder, stranger = Session(), Session()
        holder.client_id, stranger.client_id = "holder", "stranger"
        await broker.add_subscription(("beatwire/#", 0), holder)
        for session in (holder, stranger):
            await getattr(broker, HOOK)(("beatwire/#", 0), session)

    monkeypatch.setattr(Broker, HOOK, record)
    asyncio.run(offer_to_both())
    assert served == ["holder"], MOVED
