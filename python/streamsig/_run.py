"""A run folder, for reading. Most methods call the command of the same name, and return its rows."""

from __future__ import annotations

import contextlib
import dataclasses
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from . import _core
from ._errors import UsageError
from ._inputs import Inputs, as_file, opened
from ._keywords import PathName, flags, path_name, suggesting
from ._results import Cleaned, Keys, Summary
from ._waiting import complete

# pyarrow and NumPy take longer to import than many commands take to run, so they are imported where they are used.
if TYPE_CHECKING:
    import numpy
    import numpy.typing
    import pyarrow

Epoch: TypeAlias = int | str | None


def _table(stream: bytes) -> pyarrow.Table:
    import pyarrow

    return pyarrow.ipc.open_stream(stream).read_all()


def _name(epoch: Epoch) -> str | None:
    return None if epoch is None else str(epoch)


def _has_bare_texts(copy: str) -> bool:
    with Path(copy).open("rb") as file:
        return file.read(1) == b'"'


class Run:
    """A folder that `streamsig.run` or the command wrote, or is still writing.

    A *key* is a word, an author or a document: whatever the run has compared. An *epoch* is a stretch of the input, such
    as a month, at whose end the run has published its results. Where a method takes an `epoch`, that is an index or a
    label such as "2001-06", and by default the newest.
    """

    folder: Path
    """Where the run is."""
    summary: Summary | None
    """What the call of `streamsig.run` that returned this did; None for a run that was opened."""

    def __init__(self, folder: PathName, summary: Summary | None = None) -> None:
        self.folder = Path(path_name(folder)).absolute()
        self.summary = summary
        self._neighbours = _core.Neighbours(self.folder)
        _core.settings(self.folder)

    def __repr__(self) -> str:
        return f"streamsig.open({str(self.folder)!r})"

    def __fspath__(self) -> str:
        return str(self.folder)

    def __reduce__(self) -> tuple[type[Run], tuple[Path, Summary | None]]:
        return Run, (self.folder, self.summary)

    def _ask(self, command: str, options: list[str], *operands: str) -> tuple[bytes, dict[str, Any]]:
        return complete(_core.Task.command([command, *options, "--", str(self.folder), *operands]))

    def _rows(self, command: str, options: list[str], *operands: str) -> pyarrow.Table:
        return _table(self._ask(command, options, *operands)[0])

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that the run has stored, by their keywords."""
        return {name.replace("-", "_"): value for name, value in json.loads(_core.settings(self.folder)).items()}

    def epochs(self) -> pyarrow.Table:
        """A row for each finished epoch: `index label records tokens keys pairs late search recall`."""
        return self._rows("info", flags(format="tsv"))

    @suggesting
    def similar(
        self,
        key: str | None = None,
        k: int = 10,
        *,
        text: str | None = None,
        epoch: Epoch = None,
        estimator: Literal["bits", "asymmetric", "sums", "exact"] | None = None,
    ) -> list[tuple[str, float]]:
        """The `k` keys nearest to `key`, nearest first, each with its cosine.

        A run of documents or fields can be asked with a `text` in the place of a key. The epoch stays loaded from one call
        to the next. A key that is not there raises `NotFoundError`, which says why.
        """
        if (key is None) == (text is None):
            raise UsageError("give either a key or text=")
        if k < 1:
            raise UsageError("k must be 1 or more")
        asked = (str(key), False) if text is None else (text, True)
        return self._neighbours.nearest(asked, k, _name(epoch), estimator)

    @suggesting
    def pairs(
        self, epoch: Epoch = None, *, changes: bool = False, from_: Epoch = None, ignore_distance: bool = False
    ) -> pyarrow.Table:
        """The similar pairs: `a b hamming cosine`, and `jaccard` if the run went by that.

        With `changes`, it has what the epoch added and withdrew, marked 1 and -1 in `diff`. `from_` then lists that epoch and
        all later ones, and `ignore_distance` only the pairs that came or went.
        """
        return self._rows("pairs", flags(epoch=epoch, changes=changes, from_=from_, ignore_distance=ignore_distance))

    @suggesting
    def snapshot(self, epoch: Epoch = None) -> pyarrow.Table:
        """Each `key` with its `count` and its `signature` as bytes. Documents also have their place in the stream."""
        return _table(_core.snapshot(self.folder, _name(epoch)))

    @suggesting
    def vectors(self, epoch: Epoch = None) -> tuple[Keys, numpy.typing.NDArray[numpy.float32]]:
        """The keys, and a matrix with a row for each.

        With `dimensions`, as in the job "meaning", the rows have length 1. Otherwise they are the sums behind the signatures,
        which only the newest epoch has unless the run has `keep_sums`.
        """
        import numpy

        keys, dimensions, values = _core.matrix(self.folder, _name(epoch))
        return Keys(_table(keys)["key"].combine_chunks()), numpy.frombuffer(values, numpy.float32).reshape(
            -1, dimensions
        )

    @suggesting
    def clusters(
        self,
        epoch: Epoch = None,
        *,
        threshold: float | None = None,
        communities: bool = False,
        keep: bool = False,
        drop: bool = False,
        places: bool = False,
    ) -> pyarrow.Table:
        """The groups of keys that pairs connect: `cluster key`. Among words, ask for `communities`.

        `keep` lists one key of each cluster and all that are in none, and `drop` the others. For documents, `places` adds
        the `file` of each and its number there, `record`, which counts from 1.
        """
        options = flags(epoch=epoch, threshold=threshold, communities=communities, keep=keep, drop=drop, places=places)
        return self._rows("clusters", options)

    @suggesting
    def drift(
        self,
        key: str | None = None,
        *,
        k: int | None = None,
        from_: Epoch = None,
        to: Epoch = None,
        separate: bool = False,
        neighbours: int | None = None,
        min_count: float | None = None,
        all_keys: bool = False,
    ) -> pyarrow.Table:
        """The `k` keys whose use changed most, by default 20: `key hamming cosine gained lost score count_from count_to`.

        `from_` and `to` are epochs, or ranges such as "1801..1900". A range and `separate` take each period on its own, and
        need a run with `keep_sums`. With a `key`, it is that key through time: `epoch count cosine neighbours`.
        """
        options = flags(
            top=k, from_=from_, to=to, separate=separate, neighbours=neighbours, min_count=min_count, all_keys=all_keys
        )
        return self._rows("drift", options, *([] if key is None else [key]))

    @suggesting
    def report(
        self,
        out: PathName | None = None,
        *,
        from_: Epoch = None,
        to: Epoch = None,
        separate: bool = False,
        min_count: float | None = None,
        all_keys: bool = False,
        threshold: float | None = None,
        max_size: int | None = None,
    ) -> Path:
        """Writes one HTML page with a search box, plots, drift and clusters, and returns its path.

        It is `report.html` in the run's folder unless `out` names another. The periods are those of `drift`.
        """
        page = self.folder / "report.html" if out is None else Path(path_name(out))
        periods = flags(from_=from_, to=to, separate=separate, min_count=min_count, all_keys=all_keys)
        self._ask("report", [*flags(out=page, threshold=threshold, max_size=max_size), *periods])
        return page

    @suggesting
    def match(
        self,
        inputs: Inputs,
        *,
        epoch: Epoch = None,
        threshold: float | None = None,
        text_field: str | None = None,
        id_field: str | None = None,
        text_record: Literal["auto", "line", "file"] | None = None,
    ) -> pyarrow.Table:
        """Each new record that has a near-duplicate among the run's documents: `key match cosine`. The run is not changed.

        `inputs` is anything that `streamsig.run` takes. Records that are not in files pass through a temporary one. Those
        without an id are called by their number, as in "records.jsonl:1".
        """
        with contextlib.ExitStack() as stack:
            source = stack.enter_context(opened(inputs, text_field or self.settings["text_field"], None))
            if source.records is not None:
                source = stack.enter_context(as_file(source.records, None))
            if source.is_copy and id_field is None and _has_bare_texts(source.paths[0]):
                # Only this field may be missing, and a text has none of the run's.
                id_field = "id"
            fields = flags(text_field=text_field, id_field=id_field, text_record=text_record)
            return self._rows("match", [*flags(epoch=epoch, threshold=threshold), *fields], *source.paths)

    @suggesting
    def clean(
        self,
        out: PathName,
        *,
        survivor: Literal["first", "longest"] = "first",
        annotate: bool = False,
        against: PathName | None = None,
    ) -> Cleaned:
        """Writes the files of a run of documents again in the folder `out`, without the duplicates.

        `survivor` says which document of a cluster stays. `annotate` marks the records and drops none. `against` is another
        run, such as that of a test set, whose matches are dropped too. A run of a table or an iterable has no files; filter
        those by `clusters(keep=True, places=True)`.
        """
        facts = self._ask("clean", flags(out=path_name(out), survivor=survivor, annotate=annotate, against=against))[1]
        return Cleaned(*(facts[field.name] for field in dataclasses.fields(Cleaned)))

    @suggesting
    def first_stories(self, epoch: Epoch = None, *, this_epoch: bool = False, new: bool = False) -> pyarrow.Table:
        """Each document with its nearest earlier one, or as new: `key epoch story nearest cosine`."""
        return self._rows("first-stories", flags(epoch=epoch, this_epoch=this_epoch, new=new))

    @suggesting
    def passages(
        self, *files: PathName, epoch: Epoch = None, threshold: float | None = None, encoding: str | None = None
    ) -> pyarrow.Table:
        """The passages of these files that match the run's sources: `file start end source source_start source_end cosine`."""
        return self._rows(
            "passages", flags(epoch=epoch, threshold=threshold, encoding=encoding), *map(path_name, files)
        )


def open(folder: PathName) -> Run:
    """Opens the run in a folder. It takes no lock, so the run may still be going."""
    return Run(folder)
