"""The user's corpus in the forms that the benchmarks read. Each is written once, and kept."""

import gzip
import hashlib
import html
import itertools
import math
import random
import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

TOKEN = re.compile(r"\w+|[^\w\s]")
LINES_IN_A_STORY = 20


def files_of(paths: Iterable[Path]) -> list[Path]:
    found = (sorted(path.rglob("*")) if path.is_dir() else [path] for path in paths)
    return [path for path in itertools.chain(*found) if path.is_file() and not path.name.startswith(".")]


def lines_of(path: Path) -> Iterator[str]:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8", errors="replace") as file:
        yield from file


class Corpus:
    def __init__(self, paths: list[Path], work: Path) -> None:
        self.files = files_of(paths)
        identity = repr([(str(path.resolve()), path.stat().st_size) for path in self.files])
        self.folder = work / f"corpus-{hashlib.sha256(identity.encode()).hexdigest()[:8]}"

    def _kept(self, name: str, parts: Iterable[bytes]) -> Path:
        path, unfinished = self.folder / name, self.folder / "unfinished"
        if not path.exists():
            self.folder.mkdir(parents=True, exist_ok=True)
            with unfinished.open("wb") as file:
                file.writelines(parts)
            unfinished.rename(path)
        return path

    def _lines(self) -> Iterator[str]:
        return (line for path in self.files for line in lines_of(path) if line.strip())

    @cached_property
    def tokenized(self) -> Path:
        """Words and marks with a space between them."""
        return self._kept("tokenized.txt", ((" ".join(TOKEN.findall(line)) + "\n").encode() for line in self._lines()))

    @cached_property
    def raw(self) -> Path:
        """All lines as they came."""
        return self._kept("raw.txt", (line.rstrip("\n").encode() + b"\n" for line in self._lines()))

    @cached_property
    def shuffled(self) -> Path:
        lines = self.raw.read_bytes().splitlines(keepends=True)
        random.Random(0).shuffle(lines)
        return self._kept("shuffled.txt", lines)

    @cached_property
    def lowered(self) -> Path:
        return self._kept("lowered.txt", (line.lower().encode() for line in lines_of(self.tokenized)))

    @cached_property
    def lines(self) -> int:
        return self.tokenized.read_bytes().count(b"\n")

    @cached_property
    def tokens(self) -> int:
        return self.tokenized.read_bytes().count(b" ") + self.lines

    def copies(self, tokens: float) -> int:
        return math.ceil(tokens / self.tokens)

    def repeated(self, copies: int) -> Path:
        source = self.tokenized
        return self._kept(f"tokenized-{copies}.txt", (source.read_bytes() for _ in range(copies)))

    def every(self, step: int) -> Path:
        """One line in `step`, for a peer that would take minutes over all."""
        lines = itertools.islice(lines_of(self.tokenized), 0, None, step)
        return self._kept(f"every-{step}.txt", (line.encode() for line in lines))

    def richest(self, tokens: int) -> Path:
        """Of the stretches with this many tokens, the one with the most types."""

        def lines() -> Iterator[bytes]:
            best: list[bytes] = []
            stretch: list[bytes] = []
            most, count, types = 0, 0, set[str]()
            for line in lines_of(self.tokenized):
                words = line.split()
                stretch.append(line.encode())
                types.update(words)
                count += len(words)
                if count >= tokens:
                    if len(types) > most:
                        best, most = stretch, len(types)
                    stretch, count, types = [], 0, set()
            yield from best or stretch

        return self._kept(f"richest-{tokens}.txt", lines())

    def _stories(self) -> Iterator[str]:
        """The text as it came, in Gigaword's markup."""
        lines = self._lines()
        for number in itertools.count():
            story = list(itertools.islice(lines, LINES_IN_A_STORY))
            if not story:
                return
            text = "".join(f"<P>\n{html.escape(line.strip(), quote=False)}\n</P>\n" for line in story)
            yield f'<DOC id="BEN_ENG_20000101.{number:04}" type="story" >\n<TEXT>\n{text}</TEXT>\n</DOC>\n'

    def newswire(self, copies: int) -> Path:
        """One gzipped file, all of one month."""

        def members() -> Iterator[bytes]:
            yield from itertools.repeat(gzip.compress("".join(self._stories()).encode(), 6), copies)

        return self._kept(f"newswire-{copies}.sgml.gz", members())

    def months(self, copies: int, count: int) -> Path:
        """A folder with a gzipped file for each month, as Gigaword has."""
        folder = self.folder / f"months-{copies}-{count}"
        folder.mkdir(parents=True, exist_ok=True)
        if len(list(folder.iterdir())) < count:
            stories = list(self._stories()) * copies
            for at in range(count):
                month, own = f"{2000 + at // 12}{1 + at % 12:02}", stories[len(stories) * at // count : len(stories) * (at + 1) // count]
                text = "".join(own).replace("BEN_ENG_200001", f"BEN_ENG_{month}")
                self._kept(f"{folder.name}/{month}.gz", [gzip.compress(text.encode(), 6)])
        return folder
