"""Turns Python's keywords into the command's flags."""

import difflib
import functools
import inspect
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, ParamSpec, TypeAlias, TypeVar

from ._errors import KeywordError

PathName: TypeAlias = str | os.PathLike[str]

# The keywords that take a list: as one flag for each item, or as one with commas.
_REPEATED = ("include", "exclude", "retire")
_JOINED = ("text_field", "doc_types")

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def check(given: Iterable[str], known: Collection[str], function: str) -> None:
    """Refuses a keyword that is not known, and names the nearest that is."""
    for name in given:
        if name not in known:
            longer = [other for other in known if other.startswith(f"{name}_")]
            near = longer or difflib.get_close_matches(name, known, n=1)
            advice = f"did you mean '{near[0]}'?" if near else f"the keywords are {', '.join(sorted(known))}"
            raise KeywordError(f"{function}() has no keyword '{name}'; {advice}")


def suggesting(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Has a function answer a wrong keyword with a suggestion."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        check(keywords, known, function.__name__)
        return function(*arguments, **keywords)

    return checked


def path_name(path: PathName) -> str:
    """A path as a shell would hand it to the command."""
    if not isinstance(path, (str, os.PathLike)):
        raise KeywordError(f"{path!r:.60} is no path")
    return os.path.expanduser(os.fsdecode(path))


def _plain(value: Any) -> object:
    """One of NumPy's scalars as one of Python's."""
    return value.item() if type(value).__module__ == "numpy" and value.ndim == 0 else value


def _word(value: object) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    return path_name(value) if isinstance(value, os.PathLike) else str(value)


def named(keywords: Mapping[str, object]) -> Iterator[tuple[str, str]]:
    """The name and the value of a flag for each keyword that is not None."""
    for name, value in keywords.items():
        flag = name.replace("_", "-").rstrip("-")
        if not isinstance(value, (list, tuple, set, frozenset)):
            if value is not None:
                yield flag, _word(_plain(value))
        elif name in _REPEATED:
            yield from ((flag, _word(each)) for each in value)
        elif name in _JOINED:
            yield flag, ",".join(map(_word, value))
        else:
            wanted = "the path of a file with one on each line" if name in ("stopwords", "keys") else "one value"
            raise KeywordError(f"{name} takes {wanted}, and not a {type(value).__name__}")


def flags(**keywords: object) -> list[str]:
    """The same for a command that reads a run. Its switches take no value."""
    values = {name: _plain(value) for name, value in keywords.items()}
    switches = [f"--{name.replace('_', '-')}" for name, value in values.items() if value is True]
    others = {name: value for name, value in values.items() if not isinstance(value, bool)}
    return switches + [f"--{name}={value}" for name, value in named(others)]
