"""Alert thresholds, from a TOML file or a mapping of the same shape."""

import codecs
import os
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from beatwire.errors import BeatwireError
from beatwire.stream.events import ALERT_KINDS
from beatwire.stream.rhythm.settings import AlertSettings, suggest

VERSION = 1
MAX_BYTES = 1 << 20
KEYS = [setting.name for setting in fields(AlertSettings)]

Config = AlertSettings | Mapping[str, Any] | str | os.PathLike[str] | None


def load_config(config: Config) -> AlertSettings:
    """`rate` in the table `bradycardia` and the key `bradycardia_rate` are the same setting."""
    if config is None:
        return AlertSettings()
    if isinstance(config, AlertSettings):
        return config
    if isinstance(config, Mapping):
        return _settings_from(config)
    if not isinstance(config, str | os.PathLike):
        raise BeatwireError(
            f"config must be a path to a TOML file, a mapping or AlertSettings, not {type(config).__name__}"
        )
    try:
        return _settings_from(_read_toml(Path(config)))
    except BeatwireError as error:
        raise BeatwireError(f"configuration {config}: {error}") from None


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
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise BeatwireError(f"it is not valid TOML: {error}") from None


def _settings_from(config: Mapping[str, Any]) -> AlertSettings:
    version = config.get("version", VERSION)
    if version != VERSION or isinstance(version, bool):
        raise BeatwireError(
            f"version is {version!r}, and this beatwire reads version {VERSION}; correct it, or upgrade"
        )
    values: dict[str, Any] = {}
    for name, value in _flatten(config):
        if name in values:
            raise BeatwireError(f"{name} is set twice; keep one")
        values[name] = value
    return AlertSettings(**values)


def _flatten(config: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, entry in config.items():
        if name in KEYS:
            yield name, entry
        elif name in ALERT_KINDS:
            yield from _flatten_table(name, entry)
        elif name != "version":
            known = ALERT_KINDS if isinstance(entry, Mapping) else [*KEYS, "version"]
            raise BeatwireError(f"unknown key {name!r}; {suggest(name, known)}")


def _flatten_table(kind: str, table: object) -> Iterator[tuple[str, Any]]:
    known = [key.removeprefix(f"{kind}_") for key in KEYS if key.startswith(f"{kind}_")]
    if not known:
        raise BeatwireError(f'{kind} has no thresholds; to silence it, write muted = ["{kind}"]')
    if not isinstance(table, Mapping):
        raise BeatwireError(f"{kind} must be a table with the key {' or '.join(known)}, not {table!r}")
    for key, value in table.items():
        if key not in known:
            advice = "move it above the first table" if key in ("muted", "version") else suggest(key, known)
            raise BeatwireError(f"unknown key {key!r} in [{kind}]; {advice}")
        yield f"{kind}_{key}", value
