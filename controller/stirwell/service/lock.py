"""One process for each chamber: two would pulse the same pins."""

import contextlib
import fcntl
from collections.abc import Iterator
from pathlib import Path

from stirwell.api import DeviceError


@contextlib.contextmanager
def lock_chamber(directory: Path, chamber: str) -> Iterator[None]:
    """The kernel lets go of the lock when its holder dies, so it is never stale."""
    with contextlib.ExitStack() as stack:
        try:
            directory.mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context((directory / f".{chamber}.lock").open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise DeviceError(
                f'another Stirwell drives chamber "{chamber}". Command that one with stirwell start, or end it.'
            ) from None
        except OSError as error:
            raise DeviceError(
                f"{directory} cannot hold run files ({error.strerror}). Check storage.directory."
            ) from None
        yield
