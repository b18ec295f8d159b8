"""The options for the live page."""

from dataclasses import dataclass
from typing import Annotated

import typer

from beatwire.cli.options import within
from beatwire.outputs.base import Output

PANEL = "Live page"


@dataclass(frozen=True, kw_only=True)
class WebOptions:
    web: Annotated[bool, typer.Option("--web", help="Serve a live page.", rich_help_panel=PANEL)] = False
    web_port: Annotated[
        int | None,
        typer.Option(
            metavar="PORT",
            callback=within(0, 65535),
            help="The page's port; 0 takes a free one. By default 8360, or a free one if that is busy.",
            rich_help_panel=PANEL,
        ),
    ] = None
    web_address: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Where to listen, by default 127.0.0.1. Beyond loopback the page needs a token.",
            rich_help_panel=PANEL,
        ),
    ] = None
    web_token: Annotated[
        str | None,
        typer.Option(
            metavar="TOKEN",
            envvar="BEATWIRE_WEB_TOKEN",
            help="What a browser must present. One is made up when it is needed and not given.",
            rich_help_panel=PANEL,
        ),
    ] = None

    @property
    def wanted(self) -> bool:
        """A token alone does not count, since it may sit in the environment."""
        return self.web or self.web_port is not None or self.web_address is not None

    def outputs(self) -> list[Output]:
        if not self.wanted:
            return []
        from beatwire.outputs.web.server import LivePage

        return [LivePage(self.web_address or "127.0.0.1", self.web_port, self.web_token)]
