"""Serves the page's files and answers its questions."""

import asyncio
import errno
import logging
import math
import os
import socket
import time
from importlib import resources

from aiohttp import web
from aiohttp.typedefs import Handler

from beatwire.errors import BeatwireError
from beatwire.mqtt.marks import MAX_NOTE
from beatwire.outputs.web.access import check_site, check_token, choose_token
from beatwire.outputs.web.device_list import DeviceList
from beatwire.outputs.web.device_view import Cursor, DeviceView, StreamView, encode

log = logging.getLogger(__name__)

USUAL_PORT = 8360
DEVICE_PERIOD_S = 0.1
OVERVIEW_PERIOD_S = 0.5
FAREWELL_S = 1.0
CONTENT_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class LivePage(DeviceList):
    def __init__(self, address: str, port: int | None, token: str | None) -> None:
        super().__init__()
        self.url = ""
        self._address = address.strip("[]")
        self._port = port
        self._token = choose_token(self._address, token)
        self._token_is_new = token != self._token
        self._files = {
            file.name: file.read_bytes()
            for file in (resources.files(__package__) / "static").iterdir()
            if file.name.rpartition(".")[2] in CONTENT_TYPES
        }
        self._finished = False
        self._last_asked = -math.inf

    async def open(self) -> None:
        listener = self._listen()
        app = web.Application(middlewares=[self._guard], client_max_size=2**16)
        app.router.add_get("/api/state", self._send_state)
        app.router.add_get("/api/strip", self._send_strip)
        app.router.add_post("/api/acknowledge", self._acknowledge)
        app.router.add_post("/api/mark", self._mark)
        app.router.add_get("/{name:[^/]*}", self._send_file)
        # As this logger, a malformed request costs one line on standard error, not a traceback.
        self._runner = web.AppRunner(app, access_log=None, logger=log, shutdown_timeout=FAREWELL_S)
        await self._runner.setup()
        await web.SockSite(self._runner, listener).start()
        self._announce(*listener.getsockname()[:2])

    async def close(self) -> None:
        self._finished = True
        if time.monotonic() - self._last_asked < 2 * FAREWELL_S:
            await asyncio.sleep(FAREWELL_S)  # so that open pages learn of the end, and see no broken link
        await self._runner.cleanup()

    def _listen(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self._address else socket.AF_INET
        port = USUAL_PORT if self._port is None else self._port
        try:
            return socket.create_server((self._address, port), family=family)
        except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
            number = getattr(error, "errno", None) or 0
            if number == errno.EADDRINUSE and self._port is None:
                self._port = 0
                return self._listen()
            flag = "--web-port" if number in (errno.EADDRINUSE, errno.EACCES) else "--web-address"
            cause = os.strerror(number).lower() if number > 0 else "no such address"
            raise BeatwireError(
                f"cannot serve the page on {self._address} port {port}: {cause}; choose another {flag}"
            ) from None

    def _announce(self, address: str, port: int) -> None:
        everywhere = address in ("0.0.0.0", "::")
        host = socket.gethostname() if everywhere else f"[{address}]" if ":" in address else address
        self.url = f"http://{host}:{port}/"
        link = f"{self.url}#token={self._token}" if self._token_is_new else self.url
        log.info("live page at %s%s", link, " (or at any address of this machine)" * everywhere)

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        check_site(request.headers, self._token)
        if request.match_info.handler != self._send_file:  # the files hold no data, and ask for the token
            check_token(request.headers, self._token)
        response = await handler(request)
        response.headers.update(HEADERS)
        return response

    async def _send_file(self, request: web.Request) -> web.Response:
        name = request.match_info["name"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        return web.Response(
            body=self._files[name], content_type=CONTENT_TYPES[name.rpartition(".")[2]], charset="utf-8"
        )

    async def _send_state(self, request: web.Request) -> web.Response:
        """The wait is here, not in the page, because browsers slow the timers of a hidden tab."""
        query = request.query
        self._last_asked = time.monotonic()
        await asyncio.sleep(DEVICE_PERIOD_S if self._choose_view(request) else OVERVIEW_PERIOD_S)
        state = {**self.describe_alarms(), "finished": self._finished}
        if view := self._choose_view(request):
            state["view"] = view.describe_since(
                _read_cursor(request) if query.get("id") == view.id else Cursor()
            )
            state["elsewhere"] = self.describe_elsewhere(view)
        else:
            state["overview"] = self.describe_overview(query.get("search", ""), query.get("keep"))
        return _json_response(encode(state))

    async def _send_strip(self, request: web.Request) -> web.Response:
        view = self._choose_view(request)
        strip = view.find_strip(request.query.get("alert", "")) if view else None
        if strip is None:
            raise web.HTTPNotFound(text="This strip is no longer kept.")
        return _json_response(strip)

    async def _acknowledge(self, request: web.Request) -> web.Response:
        """Alerts are named one by one, so that none is acknowledged before it has been on a screen."""
        view = self._choose_view(request)
        if view is None:
            raise web.HTTPNotFound(text="There is no such device.")
        view.log.acknowledge(request.query.getall("alert", []))
        return _json_response(b"{}")

    async def _mark(self, request: web.Request) -> web.Response:
        """The body is the note, which must stay out of the address and so out of a proxy's log."""
        note = (await request.read()).decode(errors="replace").strip()
        view = self._choose_view(request)
        if view is None:
            raise web.HTTPNotFound(text="There is no such device.")
        if len(note) > MAX_NOTE:
            raise web.HTTPBadRequest(text=f"Keep the note to {MAX_NOTE} characters.")
        if not isinstance(view, StreamView) or view.ended or view.stream.mark is None:
            raise web.HTTPConflict(text="This device is not being monitored.")
        view.stream.mark(note)
        return _json_response(encode({"time": view.now, "started": view.stream.started}))

    def _choose_view(self, request: web.Request) -> DeviceView | None:
        if "device" in request.query:
            return self.views.get(request.query["device"])
        return next(iter(self.views.values())) if len(self.views) == 1 else None


def _read_cursor(request: web.Request) -> Cursor:
    try:
        cursor = Cursor(*(int(request.query[name]) for name in Cursor._fields))
    except (KeyError, ValueError):
        raise web.HTTPBadRequest(text=f"Give {', '.join(Cursor._fields)} as whole numbers.") from None
    return Cursor(*(min(max(value, -1), 2**53) for value in cursor))


def _json_response(body: bytes) -> web.Response:
    return web.Response(body=body, content_type="application/json")
