"""The options for the live page."""

from dataclasses import dataclass

from beatwire.outputs.base import Output


@dataclass(frozen=True, kw_only=True)
class WebOptions:
    def outputs(self) -> list[Output]:
        return []
