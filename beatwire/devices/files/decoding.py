"""Bytes to text, whichever way the file was saved."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark begins the same
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Digits are the same in every legacy code page, so a wrong guess can only misspell a name.
codecs.register_error("beatwire-legacy", _as_windows_text)


def make_decoder(opening: bytes) -> codecs.IncrementalDecoder:
    """A decoder for the file that begins with these bytes."""
    encoding = next((name for mark, name in _MARKS if opening.startswith(mark)), None)
    if encoding is None:
        sample = opening[:512]
        even, odd = sample[0::2].count(0), sample[1::2].count(0)
        if max(even, odd) > len(sample) // 3 and min(even, odd) <= len(sample) // 50:
            encoding = "utf-16-le" if odd > even else "utf-16-be"
    encoding = encoding or "utf-8"
    return codecs.getincrementaldecoder(encoding)("beatwire-legacy" if "utf-8" in encoding else "replace")


def decode_all(content: bytes) -> str:
    return make_decoder(content).decode(content, final=True)
