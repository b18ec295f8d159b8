"""The options for logging in to an MQTT broker, publishing to it, and watching the process."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from beatwire.errors import BeatwireError
from beatwire.health import Health
from beatwire.outputs.base import Output

if TYPE_CHECKING:
    from beatwire.mqtt.address import Broker
    from beatwire.outputs.mqtt.publisher import Publisher

BrokerUrl = Annotated[
    str, typer.Argument(metavar="URL", help="The broker: mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS.")
]
StateOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Keep undelivered alerts and open episodes here, through a restart."),
]


def mqtt_option(metavar: str, meaning: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=meaning, rich_help_panel="MQTT")


@dataclass(frozen=True, kw_only=True)
class LoginOptions:
    username: Annotated[str | None, mqtt_option("NAME", "Or set BEATWIRE_MQTT_USERNAME.")] = None
    password: Annotated[
        str | None, mqtt_option("TEXT", "Better, set BEATWIRE_MQTT_PASSWORD: other users can see options.")
    ] = dataclasses.field(default=None, repr=False)
    cafile: Annotated[
        str | None, mqtt_option("FILE", "The authority that signed the broker's certificate.")
    ] = None
    cert: Annotated[str | None, mqtt_option("FILE", "A client certificate, in PEM.")] = None
    cert_key: Annotated[str | None, mqtt_option("FILE", "The key of the client certificate.")] = None
    client_id: Annotated[
        str | None, mqtt_option("ID", "The name to log in under. Default: made up, and kept by --state.")
    ] = None

    def broker(self, url: str) -> "Broker":
        from beatwire.mqtt.address import parse_broker

        broker = parse_broker(url, **dataclasses.asdict(self))
        if (self.cafile or self.cert) and not broker.tls:
            raise BeatwireError(f"certificates are for TLS, which {broker} does not use; write mqtts://")
        return broker


@dataclass(frozen=True, kw_only=True)
class PublishOptions:
    publish: Annotated[
        str | None, mqtt_option("URL", "Send beats, vitals and alerts to this broker: mqtt://HOST:PORT.")
    ] = None
    home_assistant: Annotated[
        bool, mqtt_option("", "Announce each device to Home Assistant.", "--home-assistant")
    ] = False
    login: LoginOptions
    metrics: Annotated[
        str | None,
        typer.Option(metavar="PORT", help="Serve /health and Prometheus /metrics here; also HOST:PORT."),
    ] = None

    @cached_property
    def health(self) -> Health:
        return Health()

    @cached_property
    def publisher(self) -> "Publisher | None":
        if self.publish is None:
            if self.home_assistant:
                raise BeatwireError("--home-assistant needs a broker to announce to: add --publish URL")
            return None
        from beatwire.outputs.mqtt.publisher import Publisher

        return Publisher(self.login.broker(self.publish), self.health, home_assistant=self.home_assistant)

    def outputs(self) -> list[Output]:
        outputs: list[Output] = [] if self.publisher is None else [self.publisher]
        if self.metrics is not None:
            from beatwire.outputs.meter import Meter
            from beatwire.outputs.metrics import MetricsServer

            outputs += [Meter(self.health), MetricsServer(self.metrics, self.health)]
        return outputs
