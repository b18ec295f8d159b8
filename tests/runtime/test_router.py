import logging

from beatwire import Alert
from beatwire.monitor import monitor_factory
from beatwire.outputs.base import Output
from beatwire.runtime.router import Router
from beatwire.stream.source import Stall

GRADUAL = Alert("tachycardia", "start", "critical", 9.0, 1.0, gradual=True)


def test_a_gradual_tachycardia_at_rest_brings_one_hint(caplog):
    caplog.set_level(logging.INFO)
    config = {"devices": {"runner": {"profile": "active"}}}
    router = Router(monitor_factory(config=config), [], live=True)
    abrupt = GRADUAL._replace(gradual=False)
    for device, alert in (("runner", GRADUAL), ("ann", abrupt), ("bob", GRADUAL), ("cy", GRADUAL)):
        router.handle(Stall(device, 360))
        router.streams[device].monitor.stall = lambda alert=alert: [alert]
        router.handle(Stall(device, 360))
    (hint,) = caplog.messages
    assert "bob" in hint and "--profile active" in hint


def test_a_mark_made_while_the_device_is_silent_has_the_present_time():
    class Marks(Output):
        def events(self, stream, events):
            times.extend(event.time for event in events if event.type == "mark")

    times = []
    router = Router(monitor_factory(), [Marks()], live=True)
    router.handle(Stall("ann", 360))
    router.streams["ann"].started -= 20
    router.streams["ann"].mark("dizzy")
    assert len(times) == 1 and times[0] >= 19.9
