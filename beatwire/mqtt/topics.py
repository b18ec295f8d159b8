"""Topic names and filters."""

import itertools
import re

from beatwire.errors import BeatwireError

ECG_FILTER = "beatwire/+/ecg"
MARK_FILTER = "beatwire/+/mark"
STATUS_FILTER = "beatwire/+/status"
MONITORS = "beatwire/monitors"
MAX_NAME_BYTES = 1024

_OWN_OUTPUT = re.compile(
    rf"beatwire/[^/]*/(beat|vitals|alert|marked|status)|{MONITORS}/[^/]*/status|homeassistant/.*/beatwire_.*/config"
)


def topic_level(name: str) -> str:
    """`name` as one level. Brokers hang up on wildcards and control characters, so those become %XX."""
    level = name
    if not name.isprintable() or "/" in name or has_wildcard(name):
        level = "".join(char if char.isprintable() and char not in "/+#" else _escape(char) for char in name)
    if len(level.encode()) > 3 * MAX_NAME_BYTES:
        raise BeatwireError(f"a device's name may have at most {MAX_NAME_BYTES} bytes; use a shorter one")
    return level or "%00"


def _escape(char: str) -> str:
    return "".join(f"%{byte:02X}" for byte in char.encode(errors="surrogatepass"))


def device_topic(device: str, leaf: str) -> str:
    return f"beatwire/{topic_level(device)}/{leaf}"


def monitor_topic(name: str) -> str:
    return f"{MONITORS}/{topic_level(name)}/status"


def is_own_output(topic: str) -> bool:
    """A wide filter such as `#` brings back what beatwire itself publishes."""
    return _OWN_OUTPUT.fullmatch(topic) is not None


def has_wildcard(topic_filter: str) -> bool:
    return "+" in topic_filter or "#" in topic_filter


def check_filter(topic_filter: str) -> str:
    if topic_filter.startswith(("$share/", "$queue/")):
        raise BeatwireError(
            "a shared subscription would split one device's samples between listeners; use `beatwire fleet`"
        )
    levels = topic_filter.split("/")
    misplaced = "#" in levels[:-1] or any(has_wildcard(level) and len(level) > 1 for level in levels)
    if misplaced or not topic_filter.isprintable() or not 0 < len(topic_filter.encode()) <= MAX_NAME_BYTES:
        raise BeatwireError(
            f"{topic_filter[:80]!r} is not a topic filter: + stands for one whole level, "
            "and # for all the rest, as in ward/+/ecg"
        )
    return topic_filter


def check_filters(filters: list[str]) -> list[str]:
    """A message that matched two would arrive twice, and double its device's signal."""
    unique = [check_filter(name) for name in dict.fromkeys(filters)]
    for wide in filter(has_wildcard, unique):
        for other in unique:
            if other != wide and _overlap(wide.split("/"), other.split("/")):
                raise BeatwireError(f"--topic {wide} and --topic {other} overlap; keep the wider one")
    return unique


def _overlap(first: list[str], second: list[str]) -> bool:
    for one, other in itertools.zip_longest(first, second):
        if "#" in (one, other):
            return True
        if None in (one, other) or (one != other and "+" not in (one, other)):
            return False
    return True


def match_filter(topic_filter: str, topic: str) -> list[str] | None:
    """The levels that the wildcards stand for, or None if `topic` does not match."""
    wanted, levels = topic_filter.split("/"), topic.split("/")
    rest: list[str] = []
    if wanted[-1] == "#":
        wanted.pop()
        levels, rest = levels[: len(wanted)], levels[len(wanted) :]
    if len(wanted) != len(levels):
        return None
    pairs = list(zip(wanted, levels, strict=True))
    if any(pattern not in ("+", level) for pattern, level in pairs):
        return None
    return [level for pattern, level in pairs if pattern == "+"] + rest


def name_device(topic: str, filters: list[str]) -> str | None:
    """The device behind `topic`, or None if no filter asked for it."""
    for topic_filter in filters:
        wild = match_filter(topic_filter, topic)
        if wild is not None:
            # Under several filters the wildcards alone could give two devices one name.
            own = match_filter(ECG_FILTER, topic) or (wild if len(filters) == 1 else [])
            return "/".join(own) or topic
    return None
