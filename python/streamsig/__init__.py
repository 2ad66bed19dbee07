"""Similar words, similar authors and duplicate documents in streams of text.

    import streamsig

    words = streamsig.run(["corpus/"], out="runs/words", job="meaning")
    words.similar("tax")

`run` reads text and writes a folder of results, and `open` opens such a folder again. Both return a `Run`. Keywords are the
flags of the `streamsig` command, and notices go to the logger "streamsig".
"""

from ._core import VERSION as __version__
from ._errors import (
    ClusterError,
    DamagedError,
    Error,
    ExistsError,
    InputChangedError,
    InputError,
    InternalError,
    KeywordError,
    LockedError,
    NotFoundError,
    OverflowedError,
    StorageError,
    UsageError,
)
from ._job import run
from ._results import Cleaned, Keys, Summary
from ._run import Run, open
from ._settings import Settings

__all__ = [
    "Cleaned",
    "ClusterError",
    "DamagedError",
    "Error",
    "ExistsError",
    "InputChangedError",
    "InputError",
    "InternalError",
    "Keys",
    "KeywordError",
    "LockedError",
    "NotFoundError",
    "OverflowedError",
    "Run",
    "Settings",
    "StorageError",
    "Summary",
    "UsageError",
    "__version__",
    "open",
    "run",
]
