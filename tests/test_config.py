import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire.config import KEYS, load_config
from beatwire.errors import BeatwireError
from beatwire.stream.events import ALERT_KINDS
from beatwire.stream.rhythm import AlertSettings
from beatwire.stream.rhythm.settings import THRESHOLDS
from tests.helpers import ROOT
from tests.stream.rhythm.hearts import PVC, beats, ecg, episodes

TOML = 'version = 1  # für Läufer\nmuted = ["couplet"]\n\n[bradycardia]\nrate = 50\nbeats = 8\n'
EXPECTED = replace(AlertSettings(), bradycardia_rate=50, bradycardia_beats=8, muted=("couplet",))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "alerts.toml"
    path.write_bytes(TOML.replace("\n", line_end).encode(encoding))
    assert load_config(path) == load_config(str(path))
    assert load_config(path).settings_for() == EXPECTED


def test_tables_and_flat_keys_are_the_same_settings():
    config = {"bradycardia": {"rate": 50}, "bradycardia_beats": 8, "muted": ["couplet"]}
    assert load_config(config).settings_for() == load_config(EXPECTED).settings_for() == EXPECTED


@pytest.mark.parametrize(
    ("config", "named"),
    [
        ({"bradicardia": {"rate": 50}}, "'bradicardia'; did you mean 'bradycardia'"),
        ({"bradycardia": {"rte": 50}}, "'rte' in [bradycardia]; did you mean 'rate'"),
        ({"bradycardia": {"muted": []}}, "above the first table"),
        ({"bradycardia": 50}, "bradycardia must be a table"),
        ({"bradycardia": {"rate": 50}, "bradycardia_rate": 45}, "bradycardia_rate is set twice"),
        ({"couplet": {"beats": 2}}, "couplet has no thresholds"),
        ({"asystole_seconds": -1}, "asystole_seconds must be a number from 2 to 30, not -1"),
        ({"asystole_seconds": float("nan")}, "not nan"),
        ({"asystole_seconds": "4"}, "not '4'"),
        ({"no_data_seconds": True}, "not True"),
        ({"tachycardia_beats": 5.5}, "a whole number"),
        ({"bradycardia_rate": 120, "tachycardia_rate": 100}, "must be under tachycardia_rate"),
        ({"muted": "couplet"}, "must be a list"),
        ({"muted": ["cuplet"]}, "did you mean 'couplet'"),
        ({"muted": ["poor_signal"]}, "cannot be muted"),
        ({"version": 2}, "version is 2"),
        (3, "not int"),
        ("absent.toml", "absent.toml: cannot read it"),
    ],
)
def test_a_mistake_is_named(config, named):
    with pytest.raises(BeatwireError, match=re.escape(named)):
        load_config(config)


def test_broken_toml_names_its_line(tmp_path):
    (tmp_path / "a.toml").write_text("[pause]\nseconds = 2,5\n")
    with pytest.raises(BeatwireError, match=r"a\.toml.*line 2"):
        load_config(tmp_path / "a.toml")


@pytest.mark.parametrize(
    "text",
    [
        "a." * 20_000 + "a = 1",
        "[pause_seconds" + ".a" * 3000 + "]",
        '"\\"" . ' * 9000 + "a = 1",
        "pause_seconds = " + "{a.a.a.a.a.a.a.a = " * 200 + "1" + "}" * 200,
    ],
    ids=["key", "table", "quoted", "inline"],
)
def test_deep_nesting_is_refused_in_one_short_line(tmp_path, text):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(BeatwireError, match=r"over 8 parts|nest too deeply"):
        load_config(tmp_path / "a.toml")


NAMES = st.sampled_from([*KEYS, *ALERT_KINDS, "rate", "beats", "version"]) | st.text(max_size=3)
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | NAMES
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(NAMES, inner), max_leaves=4)


@given(st.dictionaries(NAMES, VALUES, max_size=2))
def test_any_mapping_gives_settings_or_one_clear_line(config):
    try:
        assert isinstance(load_config(config).settings_for(), AlertSettings)
    except BeatwireError as error:
        assert "\n" not in str(error)


def test_thresholds_and_muting_reach_the_monitor():
    signal = ecg([*beats(30, 46), (0.5, "V"), *PVC, *beats(30, 46)])
    assert [episode.kind for episode in episodes(signal)] == ["couplet"]
    assert {episode.kind for episode in episodes(signal, config=EXPECTED)} == {"bradycardia"}


def test_the_manual_gives_every_threshold_with_its_default_and_range(tmp_path):
    page = (ROOT / "docs" / "alerts.md").read_text(encoding="utf-8")
    for setting in THRESHOLDS:
        lowest, highest = setting.metadata["range"]
        assert f"| `{setting.name}` | {setting.default:g} | {lowest} to {highest} |" in page
    (tmp_path / "example.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    assert load_config(tmp_path / "example.toml").settings_for() != AlertSettings()
