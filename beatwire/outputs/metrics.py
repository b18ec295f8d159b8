"""`/health` and `/metrics` over HTTP, for supervisors and for Prometheus."""

import logging
import time
from urllib.parse import urlsplit

from aiohttp import web

from beatwire.errors import BeatwireError
from beatwire.health import COUNTERS, Health
from beatwire.outputs.base import Output

log = logging.getLogger(__name__)


def parse_address(address: str) -> tuple[str, int]:
    """`PORT` or `HOST:PORT`."""
    try:
        parts = urlsplit(f"//{address}" if ":" in address else f"//:{address}")
        if parts.port is not None:
            return parts.hostname or "127.0.0.1", parts.port
    except ValueError:
        pass
    raise BeatwireError(f"--metrics takes PORT or HOST:PORT, not {address!r}")


def render_metrics(health: Health) -> str:
    """Prometheus's text format. No device is named: there may be thousands, and names are private."""
    lines: list[str] = []

    def family(name: str, kind: str, meaning: str, label: str | None, values: dict[str, float]) -> None:
        lines.extend((f"# HELP beatwire_{name} {meaning}.", f"# TYPE beatwire_{name} {kind}"))
        for key, value in sorted(values.items()):
            selector = f'{{{label}="{key}"}}' if label else ""
            lines.append(f"beatwire_{name}{selector} {value + 0}")

    for name, meaning, value in (
        ("devices", "Devices now monitored", health.devices),
        ("lag_seconds", "How long the latest message waited for analysis", health.lag),
        ("queued_messages", "Messages that wait for analysis", health.queued),
        ("overloaded", "1 while behind or shedding", health.overloaded),
    ):
        family(name, "gauge", meaning, None, {"": value})
    family("connected", "gauge", "1 while the link is up", "link", dict(health.connected))
    failing = {name: float(bool(tell())) for name, tell in health.outputs.items()}
    family(
        "output_failing", "gauge", "1 while the output has a problem, such as a full disk", "output", failing
    )
    family("problems", "gauge", "Problems that /health lists", None, {"": len(health.problems())})
    for name, (label, meaning) in COUNTERS.items():
        values = {key: float(value) for (counter, key), value in health.counts.items() if counter == name}
        family(f"{name}_total", "counter", meaning, label, values if values or label else {"": 0})
    family("cpu_seconds_total", "counter", "CPU time of this process", None, {"": time.process_time()})
    return "\n".join(lines) + "\n"


class MetricsServer(Output):
    def __init__(self, address: str, health: Health) -> None:
        self._host, self._port = parse_address(address)
        self._health = health

    async def open(self) -> None:
        app = web.Application()
        app.add_routes([web.get("/health", self._answer_health), web.get("/metrics", self._answer_metrics)])
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, self._host, self._port).start()
        except OSError as error:
            await self._runner.cleanup()
            raise BeatwireError(
                f"cannot serve metrics on {self._host}:{self._port} ({error.strerror}); "
                "give --metrics another address"
            ) from None
        host = f"[{self._host}]" if ":" in self._host else self._host
        log.info("metrics at http://%s:%d/metrics, health at /health", host, self._runner.addresses[0][1])

    async def close(self) -> None:
        await self._runner.cleanup()

    async def _answer_health(self, request: web.Request) -> web.Response:
        health, problems = self._health, self._health.problems()
        body = {"ok": not problems, "problems": problems, "devices": health.devices, "lag": health.lag}
        return web.json_response(body, status=503 if problems else 200)

    async def _answer_metrics(self, request: web.Request) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=render_metrics(self._health).encode(), headers=headers)
