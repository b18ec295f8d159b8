"""The options for publishing to an MQTT broker."""

from dataclasses import dataclass

from beatwire.outputs.base import Output


@dataclass(frozen=True, kw_only=True)
class PublishOptions:
    def outputs(self) -> list[Output]:
        return []
