"""Every Python name that a release's docs give still works as they say."""

import copy
import inspect
import json
import pickle

import numpy as np
import pytest

import beatwire
from beatwire import BeatwireError, Monitor
from tests.promises.release import FS, SECONDS, live_signal, synthetic_ecg

BEATS = SECONDS * 75 // 60


def monitor_all(signal, **options):
    monitor = Monitor(fs=FS, **options)
    return monitor.push(signal) + monitor.flush()


def started(events):
    return {event.kind for event in events if event.type == "alert" and event.state == "start"}


def test_names(interface):
    assert [name for name in interface["names"] if not hasattr(beatwire, name)] == []
    assert issubclass(BeatwireError, ValueError)


def test_monitor_keeps_its_arguments(interface):
    for method, released in interface["methods"].items():
        today = dict(list(inspect.signature(getattr(Monitor, method)).parameters.items())[1:])
        for position, old in enumerate(released):
            new = today[old["name"]]
            assert new.kind.name in (old["kind"], "POSITIONAL_OR_KEYWORD"), (method, old)
            assert old["kind"] == "KEYWORD_ONLY" or list(today)[position] == old["name"], (method, old)
            assert "default" not in old or new.default == old["default"], (method, old)
        inspect.signature(getattr(Monitor, method)).bind(None, **{old["name"]: None for old in released})


def test_events_keep_their_fields_types_and_positions(interface):
    events = monitor_all(live_signal())
    for name, fields in interface["events"].items():
        found = [event for event in events if isinstance(event, getattr(beatwire, name))]
        assert found, f"no {name} was raised"
        for event in found:
            as_json = json.loads(json.dumps(event.to_dict(), allow_nan=False))
            assert isinstance(event, tuple) and event.type == as_json["type"] == name.lower()
            assert event._fields[: len(fields)] == tuple(fields)
            for position, (field, types) in enumerate(fields.items()):
                assert event[position] == getattr(event, field) == as_json[field]
                assert type(event[position]).__name__ in types, (field, event)
        # A program may build an event from the released fields alone.
        assert type(found[0])(*found[0][: len(fields)])[: len(fields)] == found[0][: len(fields)]
    assert {event.label for event in events if event.type == "beat"} <= set("NSVFQ")
    alerts = [event for event in events if event.type == "alert"]
    assert {alert.state for alert in alerts} == {"start", "end"}
    assert {alert.severity for alert in alerts} <= {"info", "warning", "critical"}


def test_every_detector_model_and_baseline_can_be_chosen(interface):
    signal = (synthetic_ecg()[: 12 * FS] - 2048) / 500
    for argument, names in interface["choices"].items():
        for name in names:
            beats = [event for event in monitor_all(signal, **{argument: name}) if event.type == "beat"]
            assert len(beats) == pytest.approx(15, abs=3), name


def test_skip_stall_and_template():
    monitor = Monitor(FS)
    assert monitor.template() is None
    monitor.push(synthetic_ecg())
    samples, fs, peak = monitor.template()
    assert len(samples) > 0 and fs > 0 and 0 <= peak < len(samples)
    assert "no_data" in started(copy.deepcopy(monitor).stall())
    assert "no_data" in started(copy.deepcopy(monitor).skip(5 * FS))
    assert "lead_off" in started(monitor.skip(5 * FS, lead_off=True))


def test_a_monitor_can_be_copied_and_survives_bad_input():
    first, second = np.split(synthetic_ecg(), 2)
    monitor = Monitor(FS)
    monitor.push(first.tolist())
    copies = [copy.deepcopy(monitor), pickle.loads(pickle.dumps(monitor))]
    with pytest.raises(BeatwireError):
        monitor.push(["not a number"])
    expected = monitor.push(second)
    assert expected and all(other.push(second) == expected for other in copies)


@pytest.mark.parametrize("fs", [50, 128.5, 4000])
def test_the_range_of_rates(fs):
    assert any(event.type == "vitals" for event in Monitor(fs).push(np.zeros(int(4 * fs))))


def test_every_setting_keeps_its_range_and_both_spellings(interface):
    kinds = [*interface["rhythm_kinds"], "lead_off", "poor_signal", "no_data"]
    for name, default_and_limits in interface["settings"].items():
        (kind,) = [kind for kind in kinds if name.startswith(f"{kind}_")]
        for value in default_and_limits:
            # The two rates of the heart may not cross, so the other is moved out of the way.
            room = {
                "bradycardia_rate": {"tachycardia_rate": 300},
                "tachycardia_rate": {"bradycardia_rate": 15},
            }
            others = room.get(name, {})
            Monitor(FS, config={name: value, **others})
            Monitor(FS, config={kind: {name.removeprefix(f"{kind}_"): value}, **others})
    with pytest.raises(BeatwireError, match="never_released"):
        Monitor(FS, config={"never_released": 1})


def test_every_rhythm_kind_can_be_muted(interface):
    config = {"version": 1, "muted": interface["rhythm_kinds"]}
    assert "bradycardia" in started(monitor_all(synthetic_ecg(rate=32)))
    assert not started(monitor_all(synthetic_ecg(rate=32), config=config)) & set(interface["rhythm_kinds"])


def test_find_complexes():
    from beatwire.models.papers.mw_knn import find_complexes

    complexes = find_complexes(signal=synthetic_ecg(), fs=FS)
    assert len(complexes) == pytest.approx(BEATS, abs=2)
    for onset, peak, end in complexes:
        assert onset <= peak <= end
        assert peak % 0.8 == pytest.approx(0.3, abs=0.05)
