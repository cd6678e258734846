"""One reader for each format. A reader is imported only when a file needs it."""

from collections.abc import Iterator

from jaxcp.errors import InputError
from jaxcp.readers.recording import Recording
from jaxcp.readers.request import Request
from jaxcp.text import decode


def read_bytes(data: bytes, request: Request, is_cut: bool = False) -> Iterator[Recording | str]:
    """A file's activities, and warnings about the file. Its content decides the format.

    `is_cut` says that the end of the data is known to be lost.
    """
    if data[8:12] == b".FIT":
        from jaxcp.readers.formats.fit import read_fit

        return read_fit(data, request)
    if data.startswith(b"PAR1"):
        from jaxcp.readers.formats.frame import read_parquet

        return read_parquet(data, request)
    if data.startswith(b"PK\x03\x04"):
        from jaxcp.readers.formats.xlsx import read_xlsx

        return read_xlsx(data, request)
    if data.startswith(b"\x93NUMPY"):
        from jaxcp.readers.formats.npy import read_npy

        return read_npy(data, request)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or password-protected Office file; save it as xlsx or CSV")
    return _read_text(*decode(data, request.encoding), request, is_cut)


def _read_text(
    text: str, guess: str | None, request: Request, is_cut: bool
) -> Iterator[Recording | str]:
    first = text[:10_000].lstrip()[:1]
    if text.count("\0", 0, 1_000) > 2:
        raise InputError("it is not a FIT, TCX, GPX, JSON, CSV, Parquet, xlsx or .npy file")
    if first == "<":
        from jaxcp.readers.formats.xml import read_xml

        yield from read_xml(text, request)
    elif first == "{" or (first == "[" and text[:10_000].lstrip("[ \t\n")[:1] in ("{", "]")):
        from jaxcp.readers.formats.polar import read_polar

        yield from read_polar(text, request)
    else:
        from jaxcp.readers.formats.delimited import read_delimited
        from jaxcp.readers.formats.strava import is_index

        if is_index(text):
            raise InputError("it is the index of a Strava export, and holds no samples")
        items = read_delimited(text, request, is_cut)
        del text  # its cells are in columns by now
        yield from items
        if guess == "utf-8":
            yield "it has bytes that are not UTF-8; --encoding chooses another code page"
        elif guess:
            yield f"it is not valid UTF-8 and was read as {guess}; --encoding chooses another"
