"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """Names and messages hold users' text, which must neither break the line nor steer the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
