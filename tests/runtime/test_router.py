import logging

from beatwire import Alert
from beatwire.monitor import monitor_factory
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
