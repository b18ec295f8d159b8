"""Which of a file's channels is the ECG."""

import logging
import re
from collections.abc import Callable, Sequence

import numpy as np

from beatwire.devices.files.recording import PIECE
from beatwire.errors import BeatwireError
from beatwire.stream.source import MAX_RATE, MIN_RATE, Samples

log = logging.getLogger(__name__)

Preview = tuple[Samples, float]  # a channel's first samples, and its rate

MIN_PROMINENCE = 5.2

_LEAD_TWO = re.compile(r"mlii|d?ii|ml2|llra")
_OTHER_LEADS = re.compile(r"(ml|d)?(i|iii)|av[rlf]|m?v[1-9]r?|mcl[1-6]?|c[cms][1-6]|v[xyz]")
_ECG = re.compile(r"ecg|ekg|экг|心電図?|心电图?|심전도|ele[ck]tro[ck]ardio\w*")
_VOLT = re.compile(
    r"(?<![^\W\d_])([mµμu]V|(?<=[(\[])V(?:olts?)?(?=[)\]])|(?:micro|milli)volts?)(?![^\W_])", re.I
)
_FILLER = re.compile(r"[muμ]?v|raw|value|signal|data|adc|filtered|samples?")
# What devices derive from the ECG, and often name after it.
_DERIVED = re.compile(
    r"hrv?|rri?|ibi|bpm|rate|status\d?|quality|peaks?|off|leadoff|time|timestamp|index|counter|resp|label"
    r"|annotations?|marker"
)
_OTHER_SENSORS = re.compile(
    r"(acc|accel|acceler\w+|gyro?|mag|eeg|eog|eda|gsr|ppg|pleth|spo2|abp|art|cvp|pap|bp|temp\w*|resp\w*"
    r"|batt\w*|ir|red|xyz|pulse|bvp|emg)[xyz]?\d*|fp[12z]|[fp][34z]|f[78]|o[12z]|cz"  # and sites on the scalp
)


def words(name: str) -> list[str]:
    """`ecgTime` is two words, but `aVR` and `mV` are one each."""
    name = re.sub(r"(?i)(?<=ecg|ekg|ppg)(?=fs)|(?<=fs)(?=ecg|ekg|ppg)", " ", name)
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z])|(?<=[A-Za-z]{2})(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W_]+", spaced.casefold())


def find_volts(text: str) -> str:
    match = _VOLT.search(text)
    if not match:
        return ""
    unit = match[1].lower()
    return "mV" if unit.startswith(("mv", "milli")) else "V" if unit.startswith("v") else "µV"


def ecg_rank(name: str) -> int:
    """How surely a channel of this name is the lead to analyse; 0 if nothing says that it is ECG."""
    parts = words(name)
    if any(map(_DERIVED.fullmatch, parts)):
        return 0
    if "." in name and (inner := ecg_rank(name.partition(".")[2][-200:])) > 2 * bool(
        _ECG.search(name.casefold())
    ):
        return inner  # a field of a structure, as in `record.II`
    core = _core(parts)
    named_ecg = bool(_ECG.search(name.casefold()))
    if _LEAD_TWO.fullmatch("".join(core)) or (named_ecg and "llra" in "".join(core)):
        return 3  # the model is trained mostly on lead II
    if named_ecg:
        return 2
    numbered = parts[:1] == ["lead"] and "".join(core).isdecimal()
    return int(numbered or (len(core) == 1 and bool(_OTHER_LEADS.fullmatch(core[0]))))


def _core(parts: list[str]) -> list[str]:
    """The words that tell one lead from another."""
    bare = (_ECG.sub("", part).removeprefix("lead") for part in parts)
    return [part for part in bare if part and not _FILLER.fullmatch(part)]


def is_lead_name(text: str) -> bool:
    """Whether `text` names a lead and says nothing else."""
    core = "".join(_core(words(text)))
    plain = _LEAD_TWO.fullmatch(core) or _OTHER_LEADS.fullmatch(core) or re.fullmatch(r"\d?", core)
    return bool(plain and words(text))


def names_ecg_lead(text: str) -> bool:
    """As `is_lead_name`, but not for a bare number or a word such as `value`."""
    return bool(ecg_rank(text)) and is_lead_name(text)


def names_something_else(name: str) -> bool:
    return any(_DERIVED.fullmatch(part) or _OTHER_SENSORS.fullmatch(part) for part in words(name))


def list_leads(names: Sequence[str], among: Sequence[int] | None = None) -> str:
    positions = range(len(names)) if among is None else among
    shown = ", ".join(f"{position + 1} ({names[position][:40]})" for position in positions[:24])
    return shown + (", ..." if len(positions) > 24 else "")


def find_lead(source: str, names: Sequence[str], wanted: str) -> int:
    """The position of the channel that `--lead` names or numbers."""
    if wanted in names:
        return names.index(wanted)
    key = words(wanted)
    matches = [
        position for position, name in enumerate(names) if key and "".join(words(name)) == "".join(key)
    ]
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


def rises(values: Samples) -> bool:
    """Whether values climb as time does, which no ECG can."""
    steps = np.diff(values[np.isfinite(values)])
    forward, back = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if back > 0.02 * forward + (forward > 20):  # stamps made on arrival step back often, but never far
        marks = values[np.isfinite(values)][:: max(len(steps) // 40, 1)]
        climb = marks[-1] - marks[0]
        return bool(len(steps) > 200 and (np.diff(marks) > 0).all() and np.abs(steps).sum() < 3 * climb)
    return bool(forward >= 3)


def holds_signal(samples: Samples, fs: float) -> bool:
    """Not if it only climbs, keeps to a value or two, or is a few values long."""
    known = samples[np.isfinite(samples)]
    return len(known) >= min(max(fs, 50), 500) and len(np.unique(known)) > 2 and not rises(known)


def qrs_prominence(samples: Samples, fs: float) -> float:
    """How far the steepest slope of a typical 2 s stands above the mean slope: about 4 for noise."""
    samples = samples[np.isfinite(samples)][:PIECE]
    if not MIN_RATE <= fs <= 10 * MAX_RATE or len(samples) < 2.1 * fs:
        return 0.0
    if (np.diff(samples) != 0).mean() < 0.05:
        return 0.0  # a switch or a running figure: steep, but only now and then
    lag, window = round(0.02 * fs), round(2 * fs)  # 20 ms: a QRS slope, and one cycle of mains hum
    smooth = np.convolve(samples - samples.mean(), np.ones(lag), "valid")
    slopes = smooth[lag:] - smooth[:-lag]
    slopes = slopes[: len(slopes) // window * window].reshape(-1, window)
    gentler, steeper = np.sort([slopes.max(axis=1), -slopes.min(axis=1)], axis=0)
    # A QRS complex goes steeply both ways; a sawtooth or a pulse wave does not.
    return float(np.median(np.minimum(steeper, 2.5 * gentler) / (np.abs(slopes).mean(axis=1) + 1e-300)))


def choose_lead(
    source: str,
    names: Sequence[str],
    wanted: str | None,
    preview: Callable[[int], Preview],
    among: Sequence[int] | None = None,
) -> int:
    """By `--lead`, else by name among the channels that hold a signal, else by shape."""
    if wanted is not None:
        return find_lead(source, names, wanted)
    among = range(len(names)) if among is None else among
    if len(among) == 1:
        return among[0]
    named = sorted(
        (place for place in among if ecg_rank(names[place])), key=lambda place: -ecg_rank(names[place])
    )
    best = next((place for place in named if holds_signal(*preview(place))), None)
    if best is None:
        best = _guess_lead(source, names, preview, among, named)
    if named and best != named[0] and is_lead_name(names[named[0]]) and not rises(preview(named[0])[0]):
        log.warning(
            "%s: %s begins with no signal, so %s is read; --lead overrides",
            source,
            names[named[0]],
            names[best],
        )
    return best


def _guess_lead(
    source: str,
    names: Sequence[str],
    preview: Callable[[int], Preview],
    among: Sequence[int],
    named: list[int],
) -> int:
    """The channel with the clearest QRS complexes. Those `named` as ECG begin with no signal."""
    unnamed = [place for place in among if place not in named and not names_something_else(names[place])]
    scores = {place: qrs_prominence(*first) for place in unnamed if holds_signal(*(first := preview(place)))}
    likely = [place for place, score in scores.items() if score >= MIN_PROMINENCE]
    if likely and len(scores) + len(named) > 1:
        best = max(likely, key=scores.__getitem__)
        others = f", the clearest of {list_leads(names, likely)}" if len(likely) > 1 else ""
        log.info("%s: chose %s by its shape%s; --lead overrides", source, names[best], others)
        return best
    # An ECG may be flat until the electrodes are put on.
    left = [place for place in named if not rises(preview(place)[0])][:1] or list(scores) or unnamed
    if len(left) == 1:
        return left[0]
    raise BeatwireError(
        f"no channel of {source} is named as an ECG or looks like one; "
        f"give --lead one of {list_leads(names, among)}"
    )
