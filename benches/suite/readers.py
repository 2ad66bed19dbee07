"""Each format and codec that an earlier release could read, beside that release.

Only one key is tracked, so that the sums cost little and the time is mostly that of reading and splitting.
"""

import bz2
import csv
import gzip
import json
import lzma
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pyarrow
import pyarrow.parquet

from .corpus import Corpus, lines_of
from .measure import Bench, Row, Timing, times

Writer = Callable[[Path, list[str]], object]


def _date(number: int) -> str:
    return f"2024-01-{1 + number % 28:02}T10:00:00Z"


def _json(lines: list[str]) -> bytes:
    records = ({"id": at, "user": {"name": "a"}, "date": _date(at), "text": line} for at, line in enumerate(lines))
    return "".join(json.dumps(record) + "\n" for record in records).encode()


def _table(delimiter: str, path: Path, lines: list[str]) -> None:
    with path.open("w", newline="") as file:
        rows = ((at, _date(at), line) for at, line in enumerate(lines))
        csv.writer(file, delimiter=delimiter, lineterminator="\n").writerows([("id", "date", "text"), *rows])


def _sgml(path: Path, lines: list[str]) -> None:
    escaped = [f"<P>\n{line.replace('&', '&amp;').replace('<', '&lt;')}\n</P>\n" for line in lines]
    stories = ("".join(escaped[at : at + 20]) for at in range(0, len(lines), 20))
    path.write_text("".join(f'<DOC id="A" type="story" >\n<TEXT>\n{story}</TEXT>\n</DOC>\n' for story in stories))


def _packed(pack: Callable[[bytes], bytes], size: int, path: Path, lines: list[str]) -> None:
    text = "\n".join(lines).encode()
    path.write_bytes(b"".join(pack(text[at : at + size]) for at in range(0, len(text), size)))


WRITERS: dict[str, Writer] = {
    "a.txt": partial(_packed, bytes, 1 << 30),
    "a.jsonl": lambda path, lines: path.write_bytes(_json(lines)),
    "a.csv": partial(_table, ","),
    "a.tsv": partial(_table, "\t"),
    "a.parquet": lambda path, lines: pyarrow.parquet.write_table(pyarrow.table({"text": lines}), path),
    "a.sgml": _sgml,
    "a.txt.gz": partial(_packed, partial(gzip.compress, compresslevel=1), 1 << 30),
    "small-members.txt.gz": partial(_packed, partial(gzip.compress, compresslevel=1), 2000),
    "a.txt.zst": partial(_packed, partial(pyarrow.compress, codec="zstd", asbytes=True), 1 << 20),
    "a.txt.bz2": partial(_packed, partial(bz2.compress, compresslevel=1), 1 << 30),
    "a.txt.xz": partial(_packed, partial(lzma.compress, preset=0), 1 << 30),
}


def measure(bench: Bench, corpus: Corpus) -> Iterator[Row]:
    lines, keys = [line.rstrip("\n") for line in lines_of(corpus.tokenized)], bench.work / "one-key.txt"
    keys.write_text("river\n")

    def run(side: Bench, path: Path) -> Timing:
        flags = ("--keys", keys, "--tokenizer", "whitespace", "--search", "none", "--workers", 1)
        return side.job("readers", "run", path, *flags)

    for name, write in WRITERS.items():
        path = corpus.folder / name
        if not path.exists():
            write(corpus.folder / "unfinished", lines)
            (corpus.folder / "unfinished").rename(path)
        took = bench.medians(ours=partial(run, bench, path), old=partial(run, bench.baseline(), path))
        ours, old = took["ours"].seconds, took["old"].seconds
        yield Row(name, f"{ours:.2f} s", f"baseline, {old:.2f} s", f"{times(ours / old)} the time")
