import pytest

from beatwire import BeatwireError
from beatwire.mqtt.address import parse_broker


def test_broker_addresses(monkeypatch):
    monkeypatch.setenv("BEATWIRE_MQTT_USERNAME", "other")
    broker = parse_broker("mqtts://ann:se%2Fcret@[::1]")
    assert (str(broker), broker.username, broker.password) == ("mqtts://[::1]:8883", "ann", "se/cret")
    assert "cret" not in repr(broker)
    assert (str(parse_broker("localhost")), parse_broker("localhost").username) == (
        "mqtt://localhost:1883",
        "other",
    )


@pytest.mark.parametrize(
    "url", ["http://a:secret@h", "mqtt://a:secret/@h", "mqtt://a:secret@", "a:secret@h..i"]
)
def test_a_bad_address_is_refused_without_its_password(url):
    with pytest.raises(BeatwireError, match="mqtt://HOST") as error:
        parse_broker(url)
    assert "secret" not in str(error.value)
