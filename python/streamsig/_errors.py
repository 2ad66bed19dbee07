"""A class for each kind of thing that can go wrong."""


class Error(Exception):
    """The base of all errors of streamsig. A message names a keyword by its flag, so `--min-count` is `min_count`."""


class UsageError(Error, ValueError):
    """A setting is out of its range, or at odds with another."""


class KeywordError(UsageError, TypeError):
    """There is no such keyword, or an argument is of the wrong type."""


class InputError(Error):
    """An input is missing, empty or malformed."""


class InputChangedError(InputError):
    """What a run has already read of an input is no longer there as it was."""


class ExistsError(Error, FileExistsError):
    """The output folder holds a run that was not to be resumed, or other files."""


class LockedError(Error):
    """Another job is writing to the output folder."""


class NotFoundError(Error, LookupError):
    """There is no such run, epoch or key, or the run has not kept what the question needs."""


class DamagedError(Error):
    """A file of the run folder is damaged, or a later release wrote it."""


class StorageError(Error, OSError):
    """The system refused to read, write or start something, as on a full disk."""


class OverflowedError(Error, OverflowError):
    """A sum has grown past 64 bits."""


class ClusterError(Error):
    """Another process of the cluster is missing, differs or has failed."""


class InternalError(Error):
    """A fault in streamsig itself."""


_KINDS: dict[str, type[Error]] = {
    "Usage": UsageError,
    "Input": InputError,
    "InputChanged": InputChangedError,
    "Exists": ExistsError,
    "Locked": LockedError,
    "NotFound": NotFoundError,
    "Damaged": DamagedError,
    "Io": StorageError,
    "Overflow": OverflowedError,
    "Cluster": ClusterError,
    "Internal": InternalError,
}

# A traceback then shows the name by which a user catches them.
for _class in (Error, KeywordError, *_KINDS.values()):
    _class.__module__ = "streamsig"


def of_kind(kind: str, message: str) -> Error:
    """The exception for one of the Rust library's `ErrorKind`s."""
    return _KINDS.get(kind, Error)(message)
