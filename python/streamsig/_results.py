"""What the functions return, beside Arrow tables and NumPy arrays."""

from __future__ import annotations

import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, overload

if TYPE_CHECKING:
    import numpy
    import numpy.typing
    import pyarrow


@dataclass(frozen=True)
class Summary:
    """What one call of `streamsig.run` did."""

    records: int
    """The records that it read."""
    tokens: int
    """Their tokens."""
    late: int
    """The records that were dated before the epoch which they joined."""
    skipped: dict[str, int]
    """What it left out, capped or repaired, by cause."""
    epochs: int
    """The epochs that it published."""


@dataclass(frozen=True)
class Cleaned:
    """What `Run.clean` did."""

    files: int
    """The files that it wrote."""
    kept: int
    """The documents that stay."""
    dropped: int
    """The others, which are `duplicates` and `matches` together."""
    duplicates: int
    """Those that repeat a document which stays."""
    matches: int
    """Those that match a document of the run `against`."""
    others: int
    """Malformed and filtered records, which stay as they are."""


class Keys(Sequence[str]):
    """The keys of an epoch, in order. It reads like a list, but holds them in one Arrow array."""

    def __init__(self, array: pyarrow.Array) -> None:
        self._array = array

    def __len__(self) -> int:
        return len(self._array)

    @overload
    def __getitem__(self, at: int) -> str: ...
    @overload
    def __getitem__(self, at: slice) -> list[str]: ...
    def __getitem__(self, at: int | slice) -> str | list[str]:
        return list(self._array[at].to_pylist()) if isinstance(at, slice) else str(self._array[at].as_py())

    def __iter__(self) -> Iterator[str]:
        for start in range(0, len(self), 4096):
            yield from self[start : start + 4096]

    def _find(self, key: object) -> int | None:
        at = bisect.bisect_left(self, key) if isinstance(key, str) else len(self)
        return at if at < len(self) and self[at] == key else None

    def __contains__(self, key: object) -> bool:
        return self._find(key) is not None

    def index(self, value: object, start: int = 0, stop: int | None = None) -> int:
        """The row of a key, by a binary search."""
        at = self._find(value)
        if at is None or at not in range(len(self))[start:stop]:
            raise ValueError(f"{value!r} is not among the keys")
        return at

    def __eq__(self, other: object) -> bool:
        return list(self) == list(other) if isinstance(other, (Keys, list)) else NotImplemented

    def __arrow_array__(self, type: pyarrow.DataType | None = None) -> pyarrow.Array:
        return self._array if type is None else self._array.cast(type)

    def __array__(
        self, dtype: numpy.typing.DTypeLike | None = None, copy: bool | None = None
    ) -> numpy.typing.NDArray[Any]:
        array: numpy.typing.NDArray[Any] = self._array.to_numpy(zero_copy_only=False)
        return array if dtype is None else array.astype(dtype)

    def __repr__(self) -> str:
        return f"<{len(self):,} keys: {', '.join(map(repr, self[:5]))}{', ...' if len(self) > 5 else ''}>"
