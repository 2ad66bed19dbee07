"""Waits for a task: feeds it, passes its notices on, draws its progress, and stops it when something goes wrong here."""

import json
import logging
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

from ._core import Task
from ._errors import Error
from ._records import encode

logger = logging.getLogger("streamsig")

# The seconds between two looks at the task. Signals are handled then too.
_TURN = 0.05
# The seconds before progress is shown, so that a quick task leaves no trace.
_DELAY = 0.5


def _is_watched() -> bool:
    """Whether a person sees standard error: on a terminal or in a notebook."""
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def _new_bar() -> Any:
    with warnings.catch_warnings():
        # Without ipywidgets, a notebook gets the bar as text, which needs no warning.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm
    return tqdm(unit="B", unit_scale=True, leave=False, dynamic_ncols=True, miniters=0)


class _Watch:
    def __init__(self, task: Task, progress: bool | None, quiet: bool) -> None:
        self._task = task
        self._quiet = quiet
        self._shows = not quiet and _is_watched() if progress is None else progress
        self._began = time.monotonic()
        self._bar: Any = None

    def look(self) -> None:
        for is_warning, message in self._task.remarks():
            level = logging.WARNING if is_warning and not self._quiet else logging.INFO
            if self._bar is not None and logger.isEnabledFor(level):
                self._bar.clear()
            logger.log(level, "%s", message)
        if self._shows and time.monotonic() - self._began >= _DELAY:
            self._draw()

    def _draw(self) -> None:
        stage, read, size, tokens = self._task.standing()
        # Records from a program have no size, so their tokens are counted.
        done, total, unit = (min(read, size), size, "B") if size else (tokens, None, " tokens")
        if self._bar is None:
            self._bar = _new_bar()
        if done < self._bar.n or total != self._bar.total:
            self._bar.reset(total)
            self._bar.total = total
        self._bar.unit = unit
        self._bar.set_description(stage if size or tokens else "working", refresh=False)
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def complete(
    task: Task, records: Iterator[object] | None = None, *, progress: bool | None = None, quiet: bool = False
) -> tuple[bytes, dict[str, Any]]:
    """The task's table and summary. After Ctrl-C or an exception in the records, a job has taken its checkpoint."""
    watch = _Watch(task, progress, quiet)
    try:
        while records is not None and task.feed(records, encode, _TURN):
            watch.look()
        while not task.wait(_TURN):
            watch.look()
    except BaseException:
        task.stop()
        # A second Ctrl-C ends this wait, and the job then takes its checkpoint in the background.
        while not task.wait(_TURN):
            pass
        _tell_of_stop(task)
        raise
    finally:
        watch.look()
        watch.close()
    table, facts = task.answer()
    return table, json.loads(facts) or {}


def _tell_of_stop(task: Task) -> None:
    try:
        facts = json.loads(task.answer()[1]) or {}
    except Error as error:
        logger.info("the work that was stopped ended with: %s", error)
        return
    if facts.get("stopped"):
        logger.warning(
            "Stopped after %s records, which are in the checkpoint. Go on with resume=True.", f"{facts['records']:,}"
        )
