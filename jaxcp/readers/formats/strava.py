"""The index of a Strava export, activities.csv, in any language and with any columns."""

import re
from collections import defaultdict
from typing import NamedTuple

from jaxcp.errors import InputError
from jaxcp.readers.formats.csv_rows import DELIMITERS, rows
from jaxcp.readers.sources import Source
from jaxcp.readers.sports import Sport, sport_of
from jaxcp.text import decode

_FILE = re.compile(r"activities/[^/\s,;\"]+\.(?:fit|tcx|gpx|json)(?:\.gz)?", re.IGNORECASE)
_TYPE_HEADER = re.compile(r"typ|art$|tipo|jenis|тип|タイプ|类型|類型|유형", re.IGNORECASE)
_USUAL_TYPE_COLUMN = 3


class _Listing(NamedTuple):
    id: str
    sport: Sport
    file: str | None


def is_index(text: str) -> bool:
    """Whether cells name activity files, each once. A long table would repeat them."""
    files = re.findall(rf"[{DELIMITERS}\" ]{_FILE.pattern}", text[: 2**20], re.IGNORECASE)
    return 0 < len(files) == len(set(files))


def apply_indexes(sources: list[Source]) -> list[Source]:
    """Mark an export's files with their sports, and add what it lists but does not hold."""
    absent = []
    for index in sources:
        if index.name.lower() == "activities.csv" and not index.refusal:
            absent += _apply(index, sources)
    return sources + absent


def _apply(index: Source, sources: list[Source]) -> list[Source]:
    try:
        listings = _listings(decode(index.load()[0]).text)
    except InputError:
        return []  # it is then tried as a table, and refused with its reason
    if not listings:
        return []
    root = index.path.removesuffix(index.name)
    files = {s.path.removeprefix(root).lower(): s for s in sources if s.path.startswith(root)}
    for name, source in files.items():
        if name.startswith("routes/"):
            source.refusal = "it is a planned route"
        elif name.endswith(".csv") and "/" not in name and source is not index:
            source.refusal = "it is one of a Strava export's own tables"
    # Files are matched by name, because people unpack them and move them about.
    by_name = defaultdict(list)
    for source in sources:
        by_name[_bare_name(source.path)].append(source)
    absent = []
    for listing in listings:
        if listing.file and (held := by_name.get(_bare_name(listing.file))):
            for source in [each for each in held if each.path.startswith(root)] or held:
                source.sport = listing.sport
        elif listing.file:
            absent.append(Source(root + listing.file, refusal="it is in the index, but absent"))
        else:
            absent.append(Source(root + listing.id, refusal="it was entered by hand, with no file"))
    return absent


def _bare_name(path: str) -> str:
    return path.rpartition("/")[2].lower().removesuffix(".gz")


def _listings(text: str) -> list[_Listing]:
    if not is_index(text):
        return []
    delimiter = max(DELIMITERS, key=text.partition("\n")[0].count)
    header, *table = (cells for _, cells in rows(text, delimiter) if cells)
    named = (i for i, name in enumerate(header) if _TYPE_HEADER.search(name))
    column = next(named, _USUAL_TYPE_COLUMN)
    return [
        _Listing(
            id=cells[0],
            sport=sport_of(cells[column] if column < len(cells) else None),
            file=next(filter(_FILE.fullmatch, cells), None),
        )
        for cells in table
    ]
