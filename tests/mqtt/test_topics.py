import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire import BeatwireError
from beatwire.mqtt.topics import check_filters, name_device, topic_level


@pytest.mark.parametrize(
    ("topic", "filters", "name"),
    [
        ("beatwire/ann/ecg", ["#"], "ann"),
        ("ward/3/bed/7", ["ward/+/bed/+"], "3/7"),
        ("ESP32/ecg", ["ESP32/ecg"], "ESP32/ecg"),
        ("ecg", ["ecg/#"], "ecg"),
        ("beatwire//ecg", ["beatwire/+/ecg"], "beatwire//ecg"),
        ("east/1", ["west/+", "east/+"], "east/1"),
        ("east/1/more", ["east/+"], None),
    ],
)
def test_device_names(topic, filters, name):
    assert name_device(topic, filters) == name


@given(st.text(st.characters(), max_size=30))
def test_any_name_makes_one_harmless_level(name):
    level = topic_level(name)
    assert level.encode() and level.isprintable() and not set(level) & set("/+#")
    assert topic_level(level) == level


@pytest.mark.parametrize(
    "filters", [[""], ["a/#/b"], ["a+"], ["a\0"], ["$share/g/a"], ["a/+", "+/b"], ["a", "a/#"]]
)
def test_bad_filters(filters):
    with pytest.raises(BeatwireError):
        check_filters(filters)
