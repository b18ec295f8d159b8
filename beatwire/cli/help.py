"""How every `--help` is laid out: options under headings, nothing beside a flag, and examples at the end."""

import re
from typing import Any

from typer.core import TyperCommand, TyperGroup, TyperOption

from beatwire.cli.examples import EXAMPLES

# Where an option goes, by its parameter's name, if it names no heading of its own.
HEADINGS = {
    "Input": "board baud fs lead start stop speed topic key format device idle max_devices annotator",
    "Output": "jsonl as_json alerts vitals record output force csv summary strips plot",
    "Running unattended": "state metrics checkpoint",
}
_HEADING_OF = {name: heading for heading, names in HEADINGS.items() for name in names.split()}


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _arrange(super().get_params(ctx))

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        # Some releases of typer bracket an optional argument themselves, and some do not.
        return [re.sub(r"^\[(\[.*)\]\.*$", r"\1", piece) for piece in super().collect_usage_pieces(ctx)]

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
    return parameters


def _examples(command: str) -> str:
    """Plain text, which typer neither wraps nor boxes, so that a line can be copied whole."""
    return "\nExamples:\n" + "".join(
        f"  # {purpose}\n  beatwire {arguments}\n" for purpose, arguments in EXAMPLES[command].items()
    )
