"""`streamsig.run`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from . import _core, _keywords
from ._errors import UsageError
from ._inputs import Inputs, opened
from ._keywords import PathName
from ._results import Summary
from ._run import Run
from ._waiting import complete, logger

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._settings import Settings


def run(
    inputs: Inputs | None = None,
    out: PathName | None = None,
    *,
    progress: bool | None = None,
    **settings: Unpack[Settings],
) -> Run:
    """Reads text, and publishes signatures and similar pairs in the folder `out`, as `streamsig run` does.

        streamsig.run(["corpus/"], out="runs/words", job="meaning")
        streamsig.run(frame, out="runs/posts", key="doc", text_field="body")

    Args:
        inputs: A path, or a list of paths, of files or folders. Or a pandas or Polars frame, an Arrow table or a Hugging
            Face dataset. Or any iterable of texts, dicts or lists of tokens. A table or a list is copied to a temporary
            file beside `out`, and then counts as that file. An iterator is a stream, read only as fast as the job goes.
            A list of strings is taken for paths if all look like paths; `iter(strings)` is always texts.
        out: The run folder. It must be new or empty, unless `resume=True`.
        progress: Whether to draw a bar. By default it is drawn on a terminal and in a notebook.
        **settings: The flags of `streamsig run --help`, with `_` for `-`, such as `job`, `key`, `epoch` and `min_count`.

    Raises:
        Error: One of its subclasses, by what went wrong.
        KeyboardInterrupt: After a checkpoint, from which `resume=True` goes on. So it is with any exception that an
            iterator raises. All records that it had given are counted, so a resume needs only those that follow.
    """
    known = ["inputs", "progress", *(name.replace("-", "_") for name in _core.setting_names())]
    _keywords.check(settings, known, "run")
    quiet = bool(settings.pop("quiet", None))
    # The working directory may change while the job runs.
    folder = None if out is None else Path(os.path.abspath(_keywords.path_name(out)))
    named = list(_keywords.named({"out": folder, **settings}))
    with opened(inputs, dict(named).get("text-field", "text"), folder) as source:
        if (source.is_copy or source.records) and (settings.get("format") or settings.get("encoding")):
            raise UsageError("format and encoding say how files are read, and these inputs are no files")
        task = _core.Task.job(source.paths, named, source.records is not None)
        _, facts = complete(task, source.records, progress=progress, quiet=quiet)
    summary = Summary(facts["records"], facts["tokens"], facts["late"], facts["skipped"], facts["epochs"])
    logger.info("Read %s records and %s tokens.", f"{summary.records:,}", f"{summary.tokens:,}")
    for cause, count in summary.skipped.items():
        (logger.info if quiet else logger.warning)("%s: %s", cause, f"{count:,}")
    return Run(facts["folder"], summary)
