"""How large an input may be. Each limit is far above any real export."""

from jaxcp.errors import InputError

MIB = 2**20

FILE_BYTES = 256 * MIB  # one file, on disk or decompressed
CONFIG_BYTES = 1 * MIB
ARCHIVE_BYTES = 65_536 * MIB  # all that is unpacked from one archive, inner archives included
ARCHIVE_ENTRIES = 500_000
ARCHIVE_DEPTH = 3  # archives within archives
INFLATION = 500  # decompressed size over compressed size
XML_DEPTH = 64
TABLE_COLUMNS = 1_000
WIDE_COLUMNS = 16_384  # as many as Excel has
TABLE_CELLS = 100_000_000
RESULT_VALUES = 250_000_000  # activities x bins x channels
BINS = 1_000_000


class ResultTooLargeError(InputError):
    """No one file is at fault, so the whole reading stops."""


def check_result(values: int) -> None:
    if values > RESULT_VALUES:
        raise ResultTooLargeError(
            f"the result would exceed the limit of {RESULT_VALUES:,} values; "
            "use a longer step or a shorter duration"
        )


def check_table(rows: int, columns: int, *, is_wide: bool = False) -> None:
    if columns > (most := WIDE_COLUMNS if is_wide else TABLE_COLUMNS):
        raise InputError(f"it has more than the limit of {most:,} columns")
    if rows * columns > TABLE_CELLS:
        raise InputError(f"it has more than the limit of {TABLE_CELLS:,} cells")


def check_size(size: int, limit: int, what: str = "the file") -> None:
    if size > limit:
        raise InputError(f"{what} is larger than the limit of {limit // MIB:,} MiB")


def check_inflation(packed: int, unpacked: int) -> None:
    """Refuse a decompression bomb. Small files may compress as well as they like."""
    if unpacked > max(INFLATION * packed, 16 * MIB):
        raise InputError(f"it decompresses to more than the limit of {INFLATION} times its size")
