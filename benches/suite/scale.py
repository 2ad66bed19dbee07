"""A generated corpus of the size of the 2010 paper's: time, memory, growth, one query, and PLEB on all its words."""

from collections.abc import Iterator
from functools import partial

import numpy

from .corpus import Corpus
from .measure import Bench, Row, times

PLEB_KEYS = 1_000_000


def measure(bench: Bench, _corpus: Corpus) -> Iterator[Row]:
    tokens = int(bench.options.generated)
    whole, tenth = (bench.generated(f"generated-{n}.txt", "--format", "text", "--tokens", n) for n in (tokens, tokens // 10))
    workers = ("--workers", bench.threads)
    paper = bench.medians(paper=partial(bench.job, "paper", "run", whole, *workers))["paper"]
    keys, epoch = paper.facts["keys_tracked"], bench.manifests("paper")[-1]
    yield Row(
        f"{paper.facts['tokens'] / 1e6:.0f}M generated tokens and {keys:,} types, to {epoch['keys']:,} signatures and their pairs",
        f"{paper.seconds:.1f} s, {paper.megabytes:.0f} MB",
    )
    yield Row("its stages", ", ".join(f"{stage} {took:.1f} s" for stage, took in paper.facts["stage_seconds"].items()))
    size = paper.facts["counter_bytes"] / keys
    yield Row("its counters", f"{size:.0f} bytes a key", "reservoir counting, 260", times(size / 260))

    snapshot = bench.table("paper", "snapshot")
    word = snapshot["key"][len(snapshot) // 2].as_py()
    similar = bench.medians(similar=partial(bench.command, "similar", bench.work / "paper", "--", word))["similar"]
    yield Row("`similar` on that run, whole command", f"{1000 * similar.seconds:.0f} ms")

    # The same file again and again keeps the vocabulary as it is.
    def repeated(copies: int) -> partial:
        return partial(bench.piped_job, "growth", [tenth] * copies, "run", "-", "--search", "none", *workers)

    took = bench.medians(short=repeated(1), long=repeated(10))
    short, long = took["short"], took["long"]
    yield Row(
        f"{long.facts['tokens'] / 1e6:.0f}M tokens through a pipe, no search",
        f"{long.seconds:.1f} s, {long.megabytes:.0f} MB",
        f"a tenth as many over the same words, {short.seconds:.1f} s, {short.megabytes:.0f} MB",
        f"{times(long.seconds / short.seconds)} the time, {times(long.megabytes / short.megabytes)} the memory",
    )

    search = partial(bench.job, "search", "merge", bench.work / "paper", *workers)
    bench.job("search", "merge", bench.work / "paper", "--min-count", 1, "--search", "none")
    counts = numpy.sort(bench.table("search", "snapshot")["count"].to_numpy())
    least = ("--min-count", counts[-min(PLEB_KEYS, len(counts))])
    # The scan takes minutes, and is timed once.
    scan = search(*least, "--search", "scan")
    pleb = bench.medians(pleb=partial(search, *least, "--search", "pleb", "--recall", 0.9))["pleb"]
    epoch = bench.manifests("search")[-1]
    yield Row(
        f"`pleb` on {epoch['keys']:,} of its signatures, recall {epoch['search']['recall']:.3f}",
        f"{pleb.seconds:.1f} s",
        f"`scan`, {scan.seconds:.1f} s",
        times(scan.seconds / pleb.seconds),
    )
