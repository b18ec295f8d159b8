"""`beatwire listen`."""

import socket
import zlib
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

import typer

from beatwire.cli.mqtt_options import BrokerUrl, LoginOptions
from beatwire.cli.options import within
from beatwire.cli.session import SessionOptions, open_state, run_source
from beatwire.errors import BeatwireError
from beatwire.mqtt.topics import ECG_FILTER, check_filters, device_topic, has_wildcard

if TYPE_CHECKING:
    from beatwire.devices.mqtt.listener import Intake


@dataclass(frozen=True, kw_only=True)
class IntakeOptions:
    topic: Annotated[
        list[str] | None,
        typer.Option(metavar="FILTER", help=f"Where the ECG is; may be repeated. Default: {ECG_FILTER}."),
    ] = None
    fs: Annotated[
        float | None, typer.Option(metavar="HZ", help="The sampling rate of messages that state none.")
    ] = None
    key: Annotated[
        str, typer.Option(metavar="NAME", help="The JSON key of the samples; a path such as ecg.value too.")
    ] = "samples"
    format: Annotated[
        str, typer.Option(metavar="NAME", help="auto for JSON and text; int16 or int16be for packed samples.")
    ] = "auto"
    idle: Annotated[
        float, typer.Option(metavar="S", help="Retire a device after this many seconds of silence.")
    ] = 300
    max_devices: Annotated[
        int, typer.Option(metavar="N", callback=within(1), help="Refuse devices beyond this.")
    ] = 10_000

    def intake(self, url: str, login: LoginOptions, device: str | None = None) -> "Intake":
        """`device` picks one of the native topics, or names the device on a topic of its own."""
        from beatwire.devices.mqtt.listener import Intake
        from beatwire.devices.mqtt.payloads import PayloadParser

        if not self.idle > 0:
            raise BeatwireError(f"--idle must be a number of seconds above 0, not {self.idle:g}")
        default = ECG_FILTER if device is None else device_topic(device, "ecg")
        filters = check_filters(self.topic or [default])
        if device is not None and (len(filters) > 1 or has_wildcard(filters[0])):
            raise BeatwireError("--device names one device, but --topic matches many; drop one of the two")
        parser = PayloadParser(fs=self.fs, key=self.key, format=self.format)
        return Intake(login.broker(url), filters, parser, self.idle, self.max_devices, device)


def name_monitor(command: str, intake: "Intake") -> str:
    """The same after a restart, so that the new status replaces the old."""
    identity = repr((socket.gethostname(), str(intake.broker), intake.filters))
    return f"{command}-{zlib.crc32(identity.encode()):08x}"


def listen(url: BrokerUrl, *, reading: IntakeOptions, session: SessionOptions) -> None:
    """Monitor every device that sends ECG to an MQTT broker."""
    from beatwire.devices.mqtt.listener import Listener

    publishing = session.publishing
    intake = reading.intake(url, publishing.login, session.device)
    publisher = publishing.publisher
    if publisher is not None:
        publisher.takes_marks = str(publisher.broker) != str(intake.broker)  # else they come with the ECG
        publisher.log_in_as(publisher.broker.for_link("publish").client_id)
        if len(intake.filters) > 1 or has_wildcard(intake.filters[0]):
            publisher.serve_many(name_monitor("listen", intake))
    with open_state(session) as store:
        if store is not None and intake.broker.client_id is None:
            client_id = store.client_id(f"{intake.broker} {intake.filters}")
            intake = replace(intake, broker=replace(intake.broker, client_id=client_id))
        listener = Listener(intake, publishing.health)
        try:
            run_source(listener.items(), session, store, live=True, listener=listener)
        finally:
            publishing.health.report_totals()
