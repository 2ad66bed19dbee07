"""The jobs of the other parts, each beside another build of streamsig, to show what a change has cost or gained."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from . import search
from .corpus import Corpus
from .measure import Bench, Row, Timing, times

SYNONYMS = Path(__file__).parents[2] / "jobs" / "synonyms.toml"
Job = Callable[[Bench], Timing]


def _jobs(bench: Bench, corpus: Corpus) -> Iterator[tuple[str, Job]]:
    def job(*arguments: object) -> Job:
        return lambda side: side.job("beside", arguments[0], "--workers", bench.threads, *arguments[1:])

    copies = corpus.copies(bench.options.tokens)
    ingest = ("run", corpus.repeated(copies), "--tokenizer", "whitespace", "--search", "none", "--workers", 1)
    yield "ingest, 1 worker", job(*ingest)
    yield "ingest, 2 workers", job(*ingest, "--workers", 2)
    yield "ingest, 2 processes", job(*ingest, "--processes", 2)
    yield "ingest in 100 epochs", job(*ingest, "--epoch", f"records:{math.ceil(copies * corpus.lines / 100)}")
    yield "ingest of gzipped SGML", job("run", corpus.newswire(copies), "--search", "none", "--workers", 1)
    yield "the synonyms job", job("run", corpus.lowered, "--job", SYNONYMS)

    # The other build may not read this one's run folders, but this one reads all of its.
    other = bench.baseline()
    least = search.sketch(other, corpus)
    merge = ("merge", other.work / "sketch", "--min-count", least)
    yield "`scan` of real signatures", job(*merge, "--search", "scan")
    yield "`pleb` on them", job(*merge, "--search", "pleb", "--recall", 0.9)
    small = search.small_epochs(other, corpus, least)
    for method in ("scan", "bands"):
        flags = ("--tokenizer", "whitespace", "--epoch", "file", "--min-count", least, "--search", method)
        yield f"`{method}` with {len(small)} small epochs", job("run", corpus.tokenized, *small, *flags)

    tokens = int(bench.options.generated)
    whole, tenth = (bench.generated(f"generated-{n}.txt", "--format", "text", "--tokens", n) for n in (tokens, tokens // 10))
    yield f"{tokens / 1e6:.0f}M generated tokens to pairs", job("run", whole)
    piped = ("run", "-", "--search", "none", "--workers", bench.threads)
    yield "a tenth of them through a pipe", lambda side: side.piped_job("beside", [tenth], *piped)
    documents = bench.generated("documents-100000.jsonl", "--format", "jsonl", "--documents", 100_000, "--duplicates", 0.05)
    yield "100,000 generated documents", job("run", documents, "--key", "doc")


def measure(bench: Bench, corpus: Corpus) -> Iterator[Row]:
    for what, job in _jobs(bench, corpus):
        took = bench.medians(ours=partial(job, bench), theirs=partial(job, bench.baseline()))
        ours, theirs = took["ours"], took["theirs"]
        yield Row(
            what,
            f"{ours.seconds:.2f} s, {ours.megabytes:.0f} MB",
            f"{theirs.seconds:.2f} s, {theirs.megabytes:.0f} MB",
            f"{times(ours.seconds / theirs.seconds)} the time, {times(ours.megabytes / theirs.megabytes)} the memory",
        )
