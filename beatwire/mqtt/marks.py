"""The messages by which a wearer marks a symptom."""

import orjson

MAX_NOTE = 200  # characters
MAX_READ_BYTES = 1 << 14


def marked_level(topic: bytes) -> str | None:
    """The device's level, if `topic` is one for marks."""
    if not topic.endswith(b"/mark"):
        return None
    levels = topic.decode(errors="replace").split("/")
    return levels[1] if len(levels) == 3 and levels[0] == "beatwire" else None


def read_note(payload: bytes | None) -> str:
    """Nothing, plain text, or JSON with `note`. Whatever it holds, the moment is worth marking."""
    text = (payload or b"")[:MAX_READ_BYTES].decode("utf-8-sig", errors="replace").strip(" \t\r\n\0")
    try:
        document = orjson.loads(text)
    except orjson.JSONDecodeError:
        document = None
    if isinstance(document, dict):
        note = document.get("note")
        text = note if isinstance(note, str) else "" if note is None else orjson.dumps(note).decode()
    return text[:MAX_NOTE]
