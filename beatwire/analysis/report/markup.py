"""The few pieces of HTML that the report is made of. Every cell and note is escaped here."""

from collections.abc import Iterable, Sequence
from html import escape


def table(head: Sequence[str], rows: Iterable[Sequence[str]], style: str = "") -> str:
    top = "".join(f"<th>{escape(cell)}</th>" for cell in head)
    body = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows)
    return scrolling(f'<table class="{style}"><thead><tr>{top}</tr></thead><tbody>{body}</tbody></table>')


def scrolling(content: str) -> str:
    """For what may be wider than a phone."""
    return f'<div class="wide">{content}</div>'


def section(title: str, *parts: str, note: str = "", style: str = "whole") -> str:
    remark = f'<p class="note">{escape(note)}</p>' if note else ""
    return f'<section class="{style}"><h2>{title}</h2>{remark}{"".join(parts)}</section>\n'


def side_by_side(*parts: str) -> str:
    return f'<div class="columns">{"".join(f"<div>{part}</div>" for part in parts)}</div>'
