"""Tells paths, collections and streams apart.

A job reads a file twice where it must, to put the records in date order or to find the commonest words, and it knows the
file again after a stop. It can do none of that with a stream. So a table or a list, which is all there, becomes a file.
"""

import contextlib
import functools
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sized
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from . import _core, _frames
from ._errors import InputError, KeywordError, StorageError
from ._keywords import PathName
from ._records import encode


class ArrowStream(Protocol):
    """Any table that can hand over its rows as Arrow batches."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


Inputs: TypeAlias = PathName | Iterable[object] | ArrowStream

# One word, or a line that ends like a folder or a file.
_LIKE_A_PATH = re.compile(r"\S+|.*(/|\.[A-Za-z][A-Za-z0-9]{0,7})")


def _is_path(item: object) -> bool:
    if not isinstance(item, str):
        return isinstance(item, os.PathLike)
    return len(item) < 4096 and (bool(_LIKE_A_PATH.fullmatch(item)) or os.path.lexists(item))


@contextlib.contextmanager
def _copied(name: str, blocks: Iterable[bytes], beside: PathName | None) -> Iterator[list[str]]:
    """The copy lies beside the results, since the system's temporary folder is often small, or in memory."""
    parents = Path(beside).absolute().parents if beside is not None else ()
    parent = next((folder for folder in parents if folder.is_dir()), None)
    with tempfile.TemporaryDirectory(
        prefix=_core.COPIES, dir=parent if parent and os.access(parent, os.W_OK) else None
    ) as folder:
        path = Path(folder, name)
        with path.open("wb", buffering=0) as file:
            for block in blocks:
                try:
                    while block:
                        block = block[file.write(block) :]
                except OSError as error:
                    advice = "make room, or give an iterator, which needs no copy"
                    raise StorageError(f"cannot copy the records to {path}: {error.strerror}; {advice}") from error
        yield [str(path)]


def as_file(records: Iterator[object], beside: PathName | None) -> contextlib.AbstractContextManager[list[str]]:
    """The path of a temporary file with these records."""
    return _copied("records.jsonl", iter(functools.partial(_core.lines, records, encode), b""), beside)


@contextlib.contextmanager
def _paths(paths: list[str]) -> Iterator[list[str]]:
    try:
        yield paths
    except InputError as error:
        if paths and not any(os.path.lexists(path) or "/" in path for path in paths):
            error.args = (f"{error}\nIf these strings are texts and not paths, give iter(texts).",)
        raise


def opened(
    inputs: Inputs | None, text_field: str, beside: PathName | None
) -> contextlib.AbstractContextManager[list[str] | Iterator[object]]:
    """The paths of the files that `inputs` names or has been copied to, or else the stream of its records."""
    if inputs is None or isinstance(inputs, (str, os.PathLike)):
        return contextlib.nullcontext([] if inputs is None else [os.fsdecode(inputs)])
    if (streams := _frames.streams(inputs, text_field)) is not None:
        return _copied("records.arrow", streams, beside)
    if isinstance(inputs, Mapping):
        raise KeywordError(
            f"the inputs are a {type(inputs).__name__}; give one of its splits, its values or a list of dicts"
        )
    if not isinstance(inputs, Iterable) or isinstance(inputs, bytes):
        raise KeywordError(
            f"the inputs must be paths, a table, or an iterable of texts or dicts, not {type(inputs).__name__}"
        )
    # A mistyped path must be an error and not a corpus of one text, so a path need not exist to be taken for one.
    if isinstance(inputs, (list, tuple)) and inputs and all(map(_is_path, inputs)):
        return _paths([os.fsdecode(path) for path in inputs])
    is_collection = isinstance(inputs, Sized) and not isinstance(inputs, Iterator)
    return as_file(iter(inputs), beside) if is_collection else contextlib.nullcontext(iter(inputs))
