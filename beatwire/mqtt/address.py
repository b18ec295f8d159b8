"""Where a broker is, and how to log in to it."""

import os
import secrets
import ssl
from dataclasses import dataclass, field, replace
from urllib.parse import unquote, urlsplit

from beatwire.errors import BeatwireError

PORTS = {"mqtt": 1883, "mqtts": 8883}
MAX_CLIENT_ID = 100
URL_FORM = (
    "write the broker as mqtt://HOST[:PORT], or mqtts://HOST[:PORT] for TLS, "
    "and percent-encode any / ? # or @ in a password"
)


@dataclass(frozen=True)
class Broker:
    """Neither `str` nor `repr` shows the password."""

    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    cafile: str | None = None
    cert: str | None = None
    cert_key: str | None = None
    client_id: str | None = None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def for_link(self, suffix: str) -> "Broker":
        """A broker allows one connection to a client id, so each further one needs its own."""
        return replace(self, client_id=self.client_id and f"{self.client_id}-{suffix}")

    def tls_context(self) -> ssl.SSLContext | None:
        """Always verifies the broker's certificate and its name."""
        if not self.tls:
            return None
        try:
            context = ssl.create_default_context(cafile=self.cafile)
        except OSError as error:
            raise BeatwireError(
                f"cannot use {self.cafile} as --cafile ({error.strerror}); give a PEM certificate"
            ) from None
        # Python 3.13 turns this on, and then refuses authorities made as Mosquitto's manual says.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if self.cert:
            try:
                context.load_cert_chain(self.cert, self.cert_key, password="")  # never prompt
            except OSError as error:
                raise BeatwireError(
                    f"cannot use {self.cert} as --cert ({error.strerror}); "
                    "give a PEM certificate, and its unencrypted key with --cert-key"
                ) from None
        return context


def new_client_id() -> str:
    return f"beatwire{secrets.token_hex(7)}"  # any broker takes 23 letters and digits; this leaves one spare


def parse_broker(
    url: str,
    *,
    username: str | None = None,
    password: str | None = None,
    cafile: str | None = None,
    cert: str | None = None,
    cert_key: str | None = None,
    client_id: str | None = None,
) -> Broker:
    """The URL wins over the arguments, and they over the environment. No error quotes the URL."""
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise BeatwireError(URL_FORM) from None
    extras = parts.path.strip("/") or parts.query or parts.fragment
    if parts.scheme not in PORTS or not host or not host.isprintable() or port == 0 or extras:
        raise BeatwireError(URL_FORM)
    broker = Broker(
        host,
        port or PORTS[parts.scheme],
        tls=parts.scheme == "mqtts",
        username=unquote(parts.username or "") or username or _setting("USERNAME"),
        password=unquote(parts.password or "") or password or _setting("PASSWORD"),
        cafile=cafile or _setting("CAFILE"),
        cert=cert or _setting("CERT"),
        cert_key=cert_key or _setting("CERT_KEY"),
        client_id=client_id,
    )
    if client_id is not None and not (client_id.isprintable() and 0 < len(client_id) <= MAX_CLIENT_ID):
        raise BeatwireError(f"--client-id takes 1 to {MAX_CLIENT_ID} printable characters")
    if broker.password and not broker.username:
        raise BeatwireError("an MQTT password needs a user name: add --username")
    if broker.cert_key and not broker.cert:
        raise BeatwireError("--cert-key needs the certificate that it belongs to: add --cert")
    broker.tls_context()  # a bad file is reported now, not at the first connection
    return broker


def _setting(name: str) -> str | None:
    return os.environ.get(f"BEATWIRE_MQTT_{name}") or None
