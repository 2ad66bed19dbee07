"""One record of Python's as the JSON that a job reads."""

import datetime
import json
import math
import os
from collections.abc import Mapping
from typing import Any

from ._errors import KeywordError


def _is_missing(value: object) -> bool:
    return (
        value is None
        or (isinstance(value, float) and math.isnan(value))
        or type(value).__name__ in ("NAType", "NaTType")
    )


def _plain(value: Any) -> object:
    """What stands in JSON for a value that has no form there."""
    if _is_missing(value):
        return None
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.hex()
    if type(value).__name__ == "datetime64" or not hasattr(value, "tolist"):
        return str(value)
    return value.tolist()


_ENCODER = json.JSONEncoder(default=_plain, check_circular=False, separators=(",", ":"))


def encode(record: object) -> str:
    """A missing value is an empty text, so that the numbers of the other records stay those of their rows."""
    if type(record).__name__ == "ndarray":
        record = _plain(record)
    # A tuple is more likely a row, such as an id and a text.
    if isinstance(record, list) and all(isinstance(token, str) for token in record):
        record = " ".join(record)
    elif _is_missing(record):
        record = ""
    elif isinstance(record, os.PathLike):
        advice = "give paths as a list, as in sorted(folder.glob(...))"
        raise KeywordError(f"{os.fsdecode(record)} is a path among records; {advice}")
    elif not isinstance(record, (str, Mapping)):
        raise KeywordError(f"a record must be a str, a dict or a list of tokens, and this is {record!r:.60}")
    try:
        return _ENCODER.encode(record)
    except TypeError as error:
        raise KeywordError(f"a record's {error}") from error
