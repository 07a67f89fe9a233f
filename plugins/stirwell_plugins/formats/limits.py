"""How large data may be. Each limit is checked against what a file declares, before anything is unpacked."""

import zipfile

from stirwell.api import InputError

MOST_POSITIONS = 100_000
MOST_POINTS = 2_000_000
MOST_BYTES = 100 * 10**9
MOST_BYTES_IN_MEMORY = 10**9
"""The limit for what cannot be read piece by piece: one text file, or the sheets of a workbook."""

_HARMLESS_BYTES = 10**8
_BEST_COMPRESSION = 200  # measured values compress by less than 10


def size_text(size_bytes: float) -> str:
    return f"{size_bytes / 1e9:,.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.0f} MB"


def check_size(unpacked_bytes: int, stored_bytes: int, most_bytes: int = MOST_BYTES) -> None:
    if unpacked_bytes > most_bytes:
        raise InputError(
            f"it holds {size_text(unpacked_bytes)}, and the limit is {size_text(most_bytes)}. Split it into parts."
        )
    if unpacked_bytes > max(_HARMLESS_BYTES, _BEST_COMPRESSION * stored_bytes):
        raise InputError(
            f"it would unpack to {size_text(unpacked_bytes)}, over the limit of {_BEST_COMPRESSION} times its size. "
            "No measurement compresses so well: check where it came from."
        )


def check_shape(positions: int, points: int) -> None:
    if positions > MOST_POSITIONS:
        raise InputError(f"it holds {positions:,} positions, and the limit is {MOST_POSITIONS:,}. Split it into parts.")
    if points > MOST_POINTS:
        raise InputError(f"it holds {points:,} frequencies, and the limit is {MOST_POINTS:,}. Split it into parts.")


def check_archive(archive: zipfile.ZipFile, stored_bytes: int, most_bytes: int = MOST_BYTES) -> None:
    """Check the sizes that an archive declares. That is enough, since `zipfile` never unpacks more."""
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise InputError("it is locked with a password. Unpack it first.")
    check_size(sum(member.file_size for member in archive.infolist()), stored_bytes, most_bytes)
