"""The compiled part. Tables cross over as Arrow IPC streams, and summaries as JSON."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import final

VERSION: str
COPIES: str
"""The start of the name of a folder with a copy of a table or a list."""

@final
class Task:
    """A job or a command on a thread of its own."""

    @staticmethod
    def job(inputs: Sequence[str], settings: Sequence[tuple[str, str]], is_fed: bool) -> Task: ...
    @staticmethod
    def command(arguments: Sequence[str]) -> Task: ...
    def feed(self, records: Iterator[object], encode: Callable[[object], str], seconds: float) -> bool:
        """Hands the job records for about this long, and returns whether there is more to do. `encode` gets all but strings."""

    def wait(self, seconds: float) -> bool:
        """Returns whether the task has ended."""

    def stop(self) -> None: ...
    def remarks(self) -> list[tuple[bool, str]]:
        """What the task has said since the last call, and whether each is a warning."""

    def standing(self) -> tuple[str, int, int, int]:
        """The stage, the bytes that have been read, all bytes, and the tokens."""

    def answer(self) -> tuple[bytes, str]:
        """The table and the summary of a task that has ended, or its error."""

@final
class Neighbours:
    def __new__(cls, folder: Path) -> Neighbours: ...
    def nearest(
        self, asked: tuple[str, bool], count: int, epoch: str | None, estimator: str | None
    ) -> list[tuple[str, float]]:
        """`asked` is a key, or with True a text."""

def lines(records: Iterator[object], encode: Callable[[object], str]) -> bytes:
    """About a megabyte of the next records as lines of JSON, or nothing at their end."""

def settings(folder: Path) -> str: ...
def snapshot(folder: Path, epoch: str | None) -> bytes: ...
def matrix(folder: Path, epoch: str | None) -> tuple[bytes, int, bytearray]: ...
def setting_names() -> list[str]: ...
def command(launcher: Sequence[str], arguments: Sequence[str]) -> int: ...
