"""Lets commands share groups of options, each group a dataclass, and bound a number."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

import typer


def within(least: int, most: int | None = None) -> Callable[[int | None], int | None]:
    """An option's callback. typer's own `min` and `max` would print `[0<=x<=65535]` in the help."""

    def check(value: int | None) -> int | None:
        if value is None or (least <= value and (most is None or value <= most)):
            return value
        allowed = f"{least} or more" if most is None else f"from {least} to {most}"
        raise typer.BadParameter(f"it must be {allowed}, not {value}")

    return check


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Give typer one option for each field of the command's dataclass parameters, nested ones too."""

    @functools.wraps(command)
    def expanded(**values: Any) -> None:
        _call(command, values)

    parameters = _flatten(command)
    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded


def _is_group(parameter: inspect.Parameter) -> bool:
    return dataclasses.is_dataclass(parameter.annotation)


def _flatten(target: Callable[..., Any]) -> list[inspect.Parameter]:
    flat = []
    for parameter in inspect.signature(target).parameters.values():
        if _is_group(parameter):
            flat += _flatten(parameter.annotation)
        else:
            flat.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))
    return flat


def _call(target: Callable[..., Any], values: dict[str, Any]) -> Any:
    return target(
        **{
            name: _call(parameter.annotation, values) if _is_group(parameter) else values[name]
            for name, parameter in inspect.signature(target).parameters.items()
        }
    )
