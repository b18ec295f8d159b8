"""Alert thresholds, from a TOML file or a mapping of the same shape."""

import codecs
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import permutations
from pathlib import Path
from typing import Any

from beatwire.errors import BeatwireError
from beatwire.stream.events import ALERT_KINDS
from beatwire.stream.rhythm.settings import AlertSettings, suggest

VERSION = 1
MAX_BYTES = 1 << 20
MAX_KEY_PARTS = 8  # tomllib's time and memory grow with the square of a dotted key's length
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_KEY_PARTS}}}"""
)
KEYS = [setting.name for setting in fields(AlertSettings)]


@dataclass(frozen=True)
class Configuration:
    """Every wearer's settings. Each `[devices."pattern"]` table overrides what stands above it."""

    shared: Mapping[str, Any] = field(default_factory=dict)
    devices: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def settings_for(self, device: str | None = None) -> AlertSettings:
        values = dict(self.shared)
        for pattern, overrides in self.devices.items():
            if device is not None and (device == pattern or fnmatchcase(device, pattern)):
                values |= overrides
        return self._shared_settings if values == self.shared else AlertSettings(**values)

    @cached_property
    def _shared_settings(self) -> AlertSettings:
        """Checking them is a large part of what a new monitor costs."""
        return AlertSettings(**self.shared)


Config = Configuration | AlertSettings | Mapping[str, Any] | str | os.PathLike[str] | None


def load_config(
    config: Config, profile: str | None = None, default_profile: str = "resting"
) -> Configuration:
    """`profile` overrules the configuration's, but not a device's. `default_profile` overrules neither."""
    loaded = _load(config)
    if loaded is config and profile is None and "profile" in loaded.shared:  # this function's own result
        return loaded
    shared = {
        "profile": default_profile,
        **loaded.shared,
        **({} if profile is None else {"profile": profile}),
    }
    AlertSettings(**shared)
    return Configuration(shared, loaded.devices)


def _load(config: Config) -> Configuration:
    if config is None or isinstance(config, Configuration):
        return config or Configuration()
    if isinstance(config, AlertSettings):
        return Configuration(asdict(config))
    if isinstance(config, Mapping):
        return _configuration_from(config)
    if not isinstance(config, str | os.PathLike):
        raise BeatwireError(
            f"config must be a path to a TOML file, a mapping or AlertSettings, not {type(config).__name__}"
        )
    try:
        return _configuration_from(_read_toml(Path(config)))
    except BeatwireError as error:
        raise BeatwireError(f"configuration {config}: {error}") from None
    except RecursionError:
        raise BeatwireError(f"configuration {config}: its tables nest too deeply; use one level") from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise BeatwireError(f"cannot read it ({error.strerror}); give the path of a TOML file") from None
    if len(content) > MAX_BYTES:
        raise BeatwireError("it is over 1 MB; give the path of a TOML file of thresholds")
    # Every key and value is ASCII, so a legacy code page can only spoil a comment.
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    for number, line in enumerate(text.split("\n"), 1):
        if not line.lstrip().startswith("#") and _DEEP_KEY.search(line):
            raise BeatwireError(
                f"line {number} has a key of over {MAX_KEY_PARTS} parts; write it like bradycardia.rate"
            )
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise BeatwireError(f"it is not valid TOML: {error}") from None


def _configuration_from(config: Mapping[str, Any]) -> Configuration:
    version = config.get("version", VERSION)
    if version != VERSION or isinstance(version, bool):
        raise BeatwireError(
            f"version is {version!r}, and this beatwire reads version {VERSION}; correct it, or upgrade"
        )
    shared = _values_from({name: entry for name, entry in config.items() if name != "devices"})
    AlertSettings(**shared)
    tables, devices = config.get("devices", {}), {}
    if not isinstance(tables, Mapping) or not all(isinstance(table, Mapping) for table in tables.values()):
        raise BeatwireError('devices needs a table for each name or pattern, such as [devices."runner-*"]')
    for pattern, table in tables.items():
        try:
            devices[str(pattern)] = _values_from(table)
            AlertSettings(**shared | devices[str(pattern)])
        except BeatwireError as error:
            raise BeatwireError(f"for the devices {pattern!r}, {error}") from None
    _check_rates_cannot_cross(devices)
    return Configuration(shared, devices)


def _check_rates_cannot_cross(devices: Mapping[str, Mapping[str, Any]]) -> None:
    """One device can match two tables, and must not fail only when it first streams."""
    slow, fast = (
        {pattern: values[key] for pattern, values in devices.items() if key in values and other not in values}
        for key, other in permutations(("bradycardia_rate", "tachycardia_rate"))
    )
    if slow and fast and max(slow.values()) >= min(fast.values()):
        first, second = max(slow, key=slow.__getitem__), min(fast, key=fast.__getitem__)
        raise BeatwireError(
            f"a device that matches both {first!r} and {second!r} would have bradycardia_rate over "
            "tachycardia_rate; set both rates in each table"
        )


def _values_from(table: Mapping[str, Any]) -> dict[str, Any]:
    """`rate` in the table `bradycardia` and the key `bradycardia_rate` are the same setting."""
    values: dict[str, Any] = {}
    for name, value in _flatten(table):
        if name in values:
            raise BeatwireError(f"{name} is set twice; keep one")
        values[name] = value
    return values


def _flatten(config: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, entry in config.items():
        if name in KEYS:
            yield name, entry
        elif name in ALERT_KINDS:
            yield from _flatten_table(name, entry)
        elif name != "version":
            known = [*ALERT_KINDS, "devices"] if isinstance(entry, Mapping) else [*KEYS, "version"]
            raise BeatwireError(f"unknown key {name!r}; {suggest(name, known)}")


def _flatten_table(kind: str, table: object) -> Iterator[tuple[str, Any]]:
    known = [key.removeprefix(f"{kind}_") for key in KEYS if key.startswith(f"{kind}_")]
    if not known:
        raise BeatwireError(f'{kind} has no thresholds; to silence it, write muted = ["{kind}"]')
    if not isinstance(table, Mapping):
        raise BeatwireError(f"{kind} must be a table with the key {' or '.join(known)}, not {table!r}")
    for key, value in table.items():
        if key not in known:
            misplaced = key in ("muted", "version", "profile")
            advice = "move it above the first table" if misplaced else suggest(key, known)
            raise BeatwireError(f"unknown key {key!r} in [{kind}]; {advice}")
        yield f"{kind}_{key}", value
