"""Tells paths, collections and streams apart.

A job reads a file twice where it must, to put the records in date order or to find the commonest words, and it knows the
file again after a stop. It can do none of that with a stream. So a table or a list, which is all there, becomes a file.
"""

import contextlib
import functools
import io
import itertools
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from collections.abc import Set as AbstractSet
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from . import _core, _frames
from ._copies import copy_of
from ._errors import InputError, KeywordError
from ._keywords import PathName, path_name
from ._records import encode
from ._waiting import logger


@dataclass(frozen=True)
class Source:
    """Files, or else a stream of records."""

    paths: list[str]
    records: Iterator[object] | None = None
    is_copy: bool = False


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


def _names_a_file(item: object) -> bool:
    """Whether it is beyond doubt a path. A bare word can be a text that some file happens to be named after."""
    if not isinstance(item, str):
        return isinstance(item, os.PathLike)
    return len(item) < 4096 and ("/" in item.strip("/") or "." in item.strip(".")) and os.path.lexists(item)


def _are_paths(inputs: Collection[Any]) -> bool:
    """A mistyped path must be an error and not a text, so a path need not exist to be taken for one."""
    first = list(itertools.islice(inputs, 3))
    is_list = isinstance(inputs, (list, tuple))
    return any(map(_names_a_file, first)) or (is_list and bool(first) and all(map(_is_path, inputs)))


@contextlib.contextmanager
def _paths(items: Iterable[Any]) -> Iterator[Source]:
    paths = [path_name(item) for item in items]
    try:
        yield Source(paths)
    except InputError as error:
        if paths and not any(os.path.lexists(path) or "://" in path for path in paths):
            error.args = (f"{error}\nIf what you gave is text and no path, give iter([text, ...]).",)
        raise


@contextlib.contextmanager
def _copied(name: str, blocks: Iterable[bytes], out: Path | None) -> Iterator[Source]:
    with copy_of(name, blocks, out) as path:
        yield Source([str(path)], is_copy=True)


def as_file(records: Iterator[object], out: Path | None) -> contextlib.AbstractContextManager[Source]:
    """These records in a temporary file."""
    return _copied("records.jsonl", iter(functools.partial(_core.lines, records, encode), b""), out)


def _first_of(records: Iterator[object]) -> Iterator[object]:
    """It is taken only when the job asks for it, since a job that fails to start would lose it."""
    for first in itertools.islice(records, 1):
        if isinstance(first, str) and _names_a_file(first):
            logger.warning("An iterator gives texts, so %r is read as one. To read the files, give a list.", first)
        yield first


@contextlib.contextmanager
def _stream(inputs: Iterable[object]) -> Iterator[Source]:
    if isinstance(inputs, io.IOBase) and str(getattr(inputs, "name", "")).endswith((".jsonl", ".json", ".csv", ".tsv")):
        logger.warning("Each line of an open file is read as a text. To have its fields read, give its path.")
    records = iter(inputs)
    try:
        yield Source([], itertools.chain(_first_of(records), records))
    except InputError as error:
        if str(error).startswith("records, line "):
            error.args = (f"{error}\nOnly the records before this one are counted, so a resume starts with it.",)
        raise


def opened(inputs: Inputs | None, text_field: str, out: Path | None) -> contextlib.AbstractContextManager[Source]:
    """What the job reads for these inputs. `out` is the run folder, if there is one."""
    if inputs is None or isinstance(inputs, (str, os.PathLike)):
        return _paths([] if inputs is None else [inputs])
    if (streams := _frames.streams(inputs, text_field)) is not None:
        first = next(streams, None)
        return (
            as_file(iter(()), out)
            if first is None
            else _copied("records.arrow", itertools.chain([first], streams), out)
        )
    kind = type(inputs).__name__
    if isinstance(inputs, Mapping):
        raise KeywordError(f"the inputs are a {kind}; give one of its splits, its values or a list of dicts")
    if not isinstance(inputs, Iterable) or isinstance(inputs, bytes):
        raise KeywordError(f"the inputs must be paths, a table, or an iterable of texts or dicts, not {kind}")
    if isinstance(inputs, Iterator) or not isinstance(inputs, Collection):
        return _stream(inputs)
    if _are_paths(inputs):
        return _paths(sorted(inputs) if isinstance(inputs, AbstractSet) else inputs)
    return as_file(iter(inputs), out)
