"""How every `--help` is laid out: options under headings, no Python types, and examples at the end."""

import re
from typing import Any

from typer.core import TyperArgument, TyperCommand, TyperGroup, TyperOption

from beatwire.cli.examples import EXAMPLES

# Where an option goes, by its parameter's name, if it names no heading of its own.
HEADINGS = {
    "Input": "board baud fs lead start stop speed topic key format device idle max_devices annotator",
    "Output": "jsonl as_json alerts vitals record output force csv summary strips plot",
    "Running unattended": "state metrics checkpoint",
}
_HEADING_OF = {name: heading for heading, names in HEADINGS.items() for name in names.split()}
# These take `--state` only to say why they refuse it.
_NOT_LIVE = ("demo", "replay")


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        parameters = _arrange(super().get_params(ctx))
        for option in parameters:
            if option.name == "state" and self.name in _NOT_LIVE:
                option.hidden = True
        return parameters

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        # Some releases of typer bracket an optional argument themselves, and put a required one in braces.
        pieces = super().collect_usage_pieces(ctx)
        return [re.sub(r"^\[(\[.*)\]\.*$", r"\1", piece).strip("{}") for piece in pieces]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        super().format_help(ctx, formatter)
        formatter.write(_examples(str(self.name)))


class Program(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _arrange(super().get_params(ctx))

    def format_help(self, ctx: Any, formatter: Any) -> None:
        super().format_help(ctx, formatter)
        formatter.write(_examples("beatwire"))


def _arrange(parameters: list[Any]) -> list[Any]:
    for option in parameters:
        if isinstance(option, TyperOption):
            if option.is_flag:
                option.metavar = ""
            if not isinstance(option.rich_help_panel, str):
                option.rich_help_panel = _HEADING_OF.get(str(option.name))
        elif isinstance(option, TyperArgument):
            # Newer releases of typer ask this for the `<list[str]>` that they print beside an argument.
            vars(option)["display_type_rich"] = lambda ctx: None
    return parameters


def _examples(command: str) -> str:
    """Plain text, which typer neither wraps nor boxes, so that a line can be copied whole."""
    return "\nExamples:\n" + "".join(
        f"  # {purpose}\n  beatwire {arguments}\n" for purpose, arguments in EXAMPLES[command].items()
    )
