"""A real-time ECG monitor for wearable-style devices. Not a medical device."""

from typing import TYPE_CHECKING, Any

from beatwire.errors import BeatwireError
from beatwire.stream.events import Alert, Beat, Event, Peak, Vitals

if TYPE_CHECKING:
    from beatwire.monitor import Monitor

__all__ = ["Alert", "Beat", "BeatwireError", "Event", "Monitor", "Peak", "Vitals"]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    # Monitor brings in numba, which commands such as `subscribe` should not wait for.
    if name == "Monitor":
        from beatwire.monitor import Monitor

        return Monitor
    raise AttributeError(f"module 'beatwire' has no attribute {name!r}")
