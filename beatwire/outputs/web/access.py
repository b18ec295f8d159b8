"""Who may see the page."""

import ipaddress
import secrets
from collections.abc import Mapping
from urllib.parse import urlsplit

from aiohttp import web

from beatwire.errors import BeatwireError

SHORTEST_TOKEN = 12


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def choose_token(address: str, token: str | None) -> str | None:
    """Only a page on loopback goes without one."""
    if token is None:
        return None if is_loopback(address) else secrets.token_urlsafe(16)
    if len(token) < SHORTEST_TOKEN or not all("!" <= char <= "~" for char in token):
        raise BeatwireError(f"--web-token needs {SHORTEST_TOKEN} or more ASCII characters, with no spaces")
    return token


def check_site(headers: Mapping[str, str], token: str | None) -> None:
    """Refuse what another site's page asks for, even when that site's name resolves to this machine."""
    host = headers.get("Host", "")
    try:
        name = urlsplit(f"//{host}").hostname or ""
        origin = urlsplit(headers["Origin"]).netloc if "Origin" in headers else host
    except ValueError:
        raise web.HTTPForbidden(text="The Host or Origin header is malformed.") from None
    # A token is a better proof than a name, and lets phones and proxies use whatever name they know.
    if token is None and not is_loopback(name):
        raise web.HTTPForbidden(text="Open this page as localhost, or start beatwire with --web-token.")
    if origin.lower() != host.lower():
        raise web.HTTPForbidden(text="Requests from other sites are refused.")


def check_token(headers: Mapping[str, str], token: str | None) -> None:
    offered = headers.get("Authorization", "").encode(errors="replace")
    if token is not None and not secrets.compare_digest(offered, f"Bearer {token}".encode()):
        raise web.HTTPUnauthorized(text="This page needs its token.", headers={"WWW-Authenticate": "Bearer"})
