"""Turns Python's keywords into the command's flags."""

import difflib
import functools
import inspect
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import ParamSpec, TypeAlias, TypeVar

from ._errors import KeywordError

PathName: TypeAlias = str | os.PathLike[str]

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


def _word(value: object) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    return os.fsdecode(value) if isinstance(value, os.PathLike) else str(value)


def named(keywords: Mapping[str, object]) -> Iterator[tuple[str, str]]:
    """The name and the value of a flag for each keyword that is not None. A list repeats its flag."""
    for name, value in keywords.items():
        if value is not None:
            for each in value if isinstance(value, (list, tuple)) else [value]:
                yield name.replace("_", "-").rstrip("-"), _word(each)


def flags(**keywords: object) -> list[str]:
    """The same for a command that reads a run. Its switches take no value."""
    switches = [f"--{name.replace('_', '-')}" for name, value in keywords.items() if value is True]
    values = {name: value for name, value in keywords.items() if not isinstance(value, bool)}
    return switches + [f"--{name}={value}" for name, value in named(values)]
