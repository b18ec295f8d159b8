import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beatwire import BeatwireError
from beatwire.devices.mqtt.payloads import FORMATS, PayloadParser, Refusal

NAN = np.nan


@pytest.mark.parametrize(
    ("payload", "options", "samples"),
    [
        (b"1873", {}, [1873]),
        (b" -1.5e-3\r\n\0", {}, [-0.0015]),
        (b"1,2, 3,", {}, [1, 2, 3]),
        (b"1;2\n3 4", {}, [1, 2, 3, 4]),
        (b"1,,3,nan", {}, [1, NAN, 3, NAN]),
        (b"\xef\xbb\xbf[1, 2.5, null]", {}, [1, 2.5, NAN]),
        (b'{"samples": [1, NaN, -nan, "4"]}', {}, [1, NAN, NAN, 4]),
        (b'{"ECGReading":512}', {"key": "ECGReading"}, [512]),
        (b'{"ecg": {"value": 1873.00}}', {"key": "ecg.value"}, [1873]),
        (b'{"a.b": "1,2"}', {"key": "a.b"}, [1, 2]),
        (b"\x01\x00\xff\xff\x20\x0a", {"format": "int16"}, [1, -1, 2592]),
        (b"\x00\x01\xff\xfe", {"format": "int16be"}, [1, -2]),
    ],
)
def test_formats(payload, options, samples):
    packet = PayloadParser(fs=250, **options).parse(payload)
    np.testing.assert_array_equal(packet.samples, samples)
    assert packet[1:] == (250, None, False, None)


def test_a_native_payload_brings_its_own_rate_and_index():
    packet = PayloadParser(fs=250).parse(b'{"fs": 513.625, "index": 7200, "samples": [1], "lead_off": true}')
    assert packet[1:] == (513.625, 7200, True, None)
    assert PayloadParser(fs=250).parse(b"!\r\n").lead_off


@pytest.mark.parametrize(
    ("payload", "reason", "advice"),
    [
        (b"", "malformed", "empty"),
        (b"ECG Voltage: 1.65 V", "malformed", "neither numbers nor JSON"),
        (b"\x01\x02\xfe\x03", "malformed", "--format int16"),
        (b'{"fs": 360, "samples": [1, 2', "malformed", "broken JSON"),
        (b"[" * 5000, "malformed", "broken JSON"),
        (b'{"fs": 360, "samples": [[1, 2]]}', "malformed", "flat list"),
        (b'{"fs": 360, "samples": true}', "malformed", "flat list"),
        (b'{"fs": 360, "samples": []}', "empty", "no samples"),
        (b'{"fs": 360, "samples": [1], "index": -1}', "malformed", "index"),
        (b'{"fs": 360, "samples": [1], "index": 1.5}', "malformed", "index"),
        (b'{"fs": 25, "samples": [1]}', "bad_rate", "too slow"),
        (b'{"ecg": [1], "hr": 60}', "no_key", "ecg, hr"),
        (b"[1, 2]", "no_rate", "--fs"),
    ],
)
def test_a_refusal_says_why(payload, reason, advice):
    with pytest.raises(Refusal, match=advice) as refusal:
        PayloadParser().parse(payload)
    assert refusal.value.reason == reason


@pytest.mark.parametrize("options", [{"format": "int8"}, {"format": "int16"}, {"fs": 10}])
def test_senseless_settings(options):
    with pytest.raises(BeatwireError):
        PayloadParser(**options)


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=4,
)
DOCUMENTS = st.fixed_dictionaries(
    {"samples": VALUES}, optional=dict.fromkeys(("fs", "index", "lead_off"), VALUES)
)
NEAR_MISSES = st.text('0123456789,;.-e \n[]{}"!na').map(str.encode) | DOCUMENTS.map(json.dumps).map(
    str.encode
)


@settings(max_examples=200)
@given(st.binary() | NEAR_MISSES, st.sampled_from(("auto", "auto", *FORMATS)))
def test_any_bytes_give_samples_or_a_refusal(payload, format):
    try:
        packet = PayloadParser(fs=250, format=format).parse(payload)
    except Refusal as refusal:
        assert str(refusal)
    else:
        assert packet.samples.dtype == np.float64
        assert packet.samples.shape == (packet.samples.size,) != (0,)
        assert 50 <= packet.fs <= 4000


@pytest.mark.parametrize(
    ("stamp", "time"),
    [
        *((stamp, 1.8e9) for stamp in ("1800000000", "1.8e12", "1800000000000000000")),
        ('"2027-01-15T09:00:00+01:00"', 1.8e9),
        *((stamp, None) for stamp in ("52000", '"2027-01-15T09:00:00"', '"noon"', "true", "[]", "1e300")),
    ],
)
def test_a_timestamp_counts_only_if_it_is_a_date_with_a_zone(stamp, time):
    assert PayloadParser(fs=250).parse(f'{{"samples": [1], "timestamp": {stamp}}}'.encode()).time == time
