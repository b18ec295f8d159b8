"""A real-time ECG monitor for wearable-style devices. Not a medical device."""

import importlib
from typing import Any

from beatwire.errors import BeatwireError
from beatwire.stream.events import Alert, Beat, Event, Mark, Peak, Vitals

__version__ = "0.2.0"

# These bring in numpy or numba, which commands such as `subscribe` should not wait for.
_LOADED_ON_USE = {
    "Monitor": "monitor",
    "Ecg": "analysis.ecg",
    "read": "analysis.ecg",
    "Study": "analysis.study",
    "analyze": "analysis.study",
}
__all__ = ["Alert", "Beat", "BeatwireError", "Event", "Mark", "Peak", "Vitals"]
__all__ += _LOADED_ON_USE


def __getattr__(name: str) -> Any:
    if name in _LOADED_ON_USE:
        return getattr(importlib.import_module(f"beatwire.{_LOADED_ON_USE[name]}"), name)
    raise AttributeError(f"module 'beatwire' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
