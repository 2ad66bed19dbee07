"""The temporary file that a table or a list becomes."""

import contextlib
import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from . import _core
from ._errors import LockedError, StorageError


@contextlib.contextmanager
def _as_storage_error(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = "mend that, or give an iterator, which needs no copy"
        raise StorageError(f"cannot copy the records to {path}: {error.strerror}; {advice}") from error


@contextlib.contextmanager
def _folder(out: Path | None) -> Iterator[Path]:
    """Every call on one run has the same folder. A resume then finds a new version of a file that it knows, so it reads only
    the rows that are new, and refuses if those that it has counted are no longer as they were."""
    if out is None:
        with tempfile.TemporaryDirectory(prefix=_core.COPIES) as name:
            yield Path(name)
        return
    folder = out.with_name(_core.COPIES + out.name)
    with contextlib.ExitStack() as stack:
        with _as_storage_error(folder):
            folder.mkdir(0o700, parents=True, exist_ok=True)
            lock = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, lock)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise LockedError(f"another job is writing to {out}") from None
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        yield folder


@contextlib.contextmanager
def copy_of(name: str, blocks: Iterable[bytes], out: Path | None) -> Iterator[Path]:
    """A file with these bytes. It lies beside the run folder `out`, since the system's temporary folder is often small."""
    with _folder(out) as folder:
        path = folder / name
        with _as_storage_error(path):
            file = path.open("wb", buffering=0)
        with file:
            # What the blocks raise is the caller's own, and must come back as itself.
            for block in blocks:
                rest = memoryview(block)
                with _as_storage_error(path):
                    while rest:
                        rest = rest[file.write(rest) :]
        yield path
