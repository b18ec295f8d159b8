"""The one error type that users are meant to see."""


class BeatwireError(ValueError):
    """Bad input or a bad setting. The message is one line that names the cause and what to do."""
