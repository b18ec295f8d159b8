"""Which of a file's channels is the ECG."""

import logging
import re
from collections.abc import Sequence

from beatwire.errors import BeatwireError

log = logging.getLogger(__name__)

_LEAD_TWO = {"mlii", "ii", "ml2", "dii"}
_OTHER_LEADS = re.compile(r"(ml|d)?(i|iii)|av[rlf]|m?v[1-9]r?|mcl[1-6]?|c[cms][1-6]|v[xyz]")
_ECG = re.compile(r"ecg|ekg|экг|心電|心电|심전도|ele[ck]tro[ck]ardio")
# Words of the channels that devices derive from the ECG and name after it.
_DERIVED = {"hr", "rr", "ibi", "bpm", "rate", "status", "quality", "peak", "peaks", "off", "time"}
_DERIVED |= {"timestamp", "index", "counter", "resp", "hrv", "label", "annotations"}


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def ecg_rank(name: str) -> int:
    """How surely a channel of this name is the lead to analyse; 0 if nothing says that it is ECG."""
    parts = words(name)
    if _DERIVED.intersection(parts):
        return 0
    core = [part for part in (_ECG.sub("", part).removeprefix("lead") for part in parts) if part]
    core = [part for part in core if part not in ("mv", "uv", "μv")]
    named_ecg = bool(_ECG.search(name.casefold()))
    if len(core) == 1 and core[0] in _LEAD_TWO:
        return 3  # the model is trained mostly on lead II
    if named_ecg:
        return 2
    if len(core) == 1 and _OTHER_LEADS.fullmatch(core[0]):
        return 1
    return int(len(parts) > 1 and parts[0] == "lead" and parts[1].isdecimal())


def list_leads(names: Sequence[str], among: Sequence[int] | None = None) -> str:
    positions = range(len(names)) if among is None else among
    shown = ", ".join(f"{position + 1} ({names[position][:40]})" for position in positions[:24])
    return shown + (", ..." if len(positions) > 24 else "")


def find_lead(source: str, names: Sequence[str], wanted: str) -> int:
    """The position of the channel that `--lead` names or numbers."""
    if wanted in names:
        return names.index(wanted)
    key = words(wanted)
    matches = [position for position, name in enumerate(names) if key and words(name) == key]
    if not matches and re.fullmatch(r"[0-9]{1,6}", wanted):
        matches = [int(wanted) - 1] if 1 <= int(wanted) <= len(names) else []
    elif not matches and key:
        matches = [position for position, name in enumerate(names) if set(key) <= set(words(name))]
    if len(matches) == 1:
        return matches[0]
    problem = "several leads that match" if matches else "no lead"
    raise BeatwireError(
        f"{source} has {problem} {wanted!r}; give --lead one of {list_leads(names, matches or None)}"
    )


def named_lead(names: Sequence[str]) -> int | None:
    """The best channel among those whose name says ECG."""
    ranks = [ecg_rank(name) for name in names]
    return ranks.index(max(ranks)) if any(ranks) else None


def choose_lead(source: str, names: Sequence[str], wanted: str | None) -> int:
    if wanted is not None:
        return find_lead(source, names, wanted)
    position = named_lead(names)
    if position is not None:
        return position
    if len(names) > 1:
        raise BeatwireError(
            f"no channel of {source} is named as an ECG; give --lead one of {list_leads(names)}"
        )
    log.info("%s: taking its only channel to be the ECG", source)
    return 0
