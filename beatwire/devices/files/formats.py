"""Tells a file's format from its content, and refuses by name the formats that are not read."""

import re
from pathlib import PurePath

from beatwire.devices.files.decoding import make_decoder
from beatwire.errors import BeatwireError

_EXPORT = "export the ECG from its program as EDF or CSV"
_READ = {
    "gzip": rb"\x1f\x8b\x08",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\0",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "edf": rb"(0 {7}|\xffBIOSEMI)[^\n]{160}\d\d\D\d\d\D..\d\d\D\d\d\D\d\d",
    "matlab-hdf5": rb"MATLAB.{506}\x89HDF",
    "matlab": rb"MATLAB.{118}(\0\x01IM|\x01\0MI)",
    "npy": rb"\x93NUMPY",
    "wav": rb"(RIFF|RIFX|RF64)....WAVE",
    "xdf": rb"XDF:[\x01\x04\x08]",
}
_REFUSED = {
    rb".{128}DICM": f"a DICOM file; {_EXPORT}",
    rb"%PDF-": "a PDF, which holds a picture of the ECG; export the samples as CSV or EDF",
    rb"\x89PNG|\xff\xd8\xff[\xdb\xe0-\xef]": "a picture; export the ECG's samples as CSV or EDF",
    rb"(.{512})?\x89HDF\r\n": "an HDF5 file that MATLAB did not write; save the ECG in it as .npy or CSV",
    rb"PAR1\x15|PAR1\0": "a Parquet file; save it as CSV, for example with pandas' to_csv",
    rb"ALIVE\0": "a Kardia .atc file; convert it to EDF first",
    rb"ISHNE1\.0": f"an ISHNE Holter file; {_EXPORT}",
    rb"\xd0\xcf\x11\xe0": "an old or locked Office file, such as .xls; save it as .xlsx or CSV",
    rb"SQLite format 3\0": "an SQLite database; export the ECG's table as CSV",
    rb"\x80\x02[\]}c(]|\x80[\x04\x05]\x95": "a Python pickle, which is unsafe to open; save it as .npy",
    rb".{257}ustar[\0 ]": "a tar archive; unpack it first",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "a 7z, RAR or Zstandard archive; unpack it first",
}
# AcqKnowledge has no signature. Its files begin with a small revision number, in either byte order.
_BIOPAC = re.compile(rb"..([\x1e-\xc8]\0\0\0..\0\0[^\0]\0|\0\0\0[\x1e-\xc8]\0\0..\0[^\0])", re.S)
_BY_SUFFIX = {".edf": "edf", ".bdf": "edf", ".mat": "matlab", ".acq": "biopac"}  # if damaged, or very old

_XML = re.compile(r"<(\?xml|!DOCTYPE|!--|[A-Za-z][\w:.-]*(\s+[\w:]+=|>[^\0]*</))", re.I)
_JSON = re.compile(r'\{\s*["}]|\[\s*[\[{\]]|\[\s*\n|\[\s*"')
_JSON_FIELD = re.compile(r'"[^"]+": *[\[{]')  # a line of JSON that is spread over many
_REMARKS = re.compile(r"(?>(?:[\ufeff\s]++|(?:```|//)[^\r\n]*+)*)")
_NUMBERS = r"(?:[-+.\deE]+[,;] ?)"
# One message a line, perhaps after its topic: an object, or many samples.
_MESSAGE = re.compile(
    rf'([^\s{{#%]+\s+){{0,3}}\{{\s*".*\}}[\s\0,]*$|\S+/\S+ \[?{_NUMBERS}{{4}}|\[{_NUMBERS}{{16}}'
)


def detect_format(name: str, opening: bytes) -> str:
    """`opening` is the file's first megabyte."""
    for kind, signature in _READ.items():
        if re.match(signature, opening, re.S):
            return kind
    for signature, problem in _REFUSED.items():
        if re.match(signature, opening, re.S):
            raise BeatwireError(f"{name} is {problem}")
    text = make_decoder(opening).decode(opening)
    start = text[:4096].rstrip("\0")
    binary = not start or len(re.findall(r"[\0-\x08\x0e-\x19]", start)) > len(start) / 20
    suffix = PurePath(name).suffix.lower()
    if suffix in _BY_SUFFIX and (binary or not re.search(r"[\r\n]", start[:256])):
        return _BY_SUFFIX[suffix]
    if not binary or not opening:
        return _detect_text(name, strip_remarks(text))
    if _BIOPAC.match(opening):
        return "biopac"
    if suffix == ".dat":
        raise BeatwireError(f"{name} is not text; if it is a WFDB signal file, put its .hea file beside it")
    raise BeatwireError(f"{name} is a binary file of a kind that beatwire does not know; {_EXPORT}")


def strip_remarks(text: str) -> str:
    """Without the comments and code fences that come with JSON copied from a page."""
    start = _REMARKS.match(text)
    return text[start.end() if start else 0 :].rstrip("\0\x1a` \t\r\n")


def _detect_text(name: str, text: str) -> str:
    if _XML.match(text[:8192]):
        kind = "HL7 aECG, an XML format" if "AnnotatedECG" in text[:8192] else "XML or HTML"
        raise BeatwireError(f"{name} is {kind}, which beatwire does not read; {_EXPORT}")
    lines = [line.strip() for line in re.split(r"[\r\n]+", text, maxsplit=40)[:40] if line.strip()]
    if (
        lines[:1] == ["["]
        and len(lines) > 1
        and all(re.fullmatch(r'[^\[{",]*,?', line) for line in lines[1:])
    ):
        return "text"  # a column, whether or not the log was closed as JSON must be
    # A first line that closes what it opens is a row or a title, unless it is the only line.
    unclosed = lines and sum(map(lines[0].count, "[{")) > sum(map(lines[0].count, "]}"))
    if _JSON.match(text.replace("\r", "\n")) and (unclosed or len(lines) == 1):
        return "json"
    if any(map(_JSON_FIELD.fullmatch, lines)) and sum(line.endswith(",") for line in lines) > len(lines) / 2:
        return "json"
    messages = sum(bool(_MESSAGE.match(line)) for line in lines)
    return "messages" if len(lines) > 1 and messages >= max(len(lines) / 3, 2) else "text"
