"""Pair search on real signatures: the scan beside FAISS, and the cost of an epoch that changes few of them."""

import itertools
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import faiss
import numpy

from .corpus import Corpus, lines_of
from .measure import Bench, Row, timed, times

KEYS = 100_000
TOP = 10
CHANGED = 0.01
SMALL_EPOCHS = 10


def sketch(bench: Bench, corpus: Corpus) -> int:
    """Sketches the corpus, and returns the highest --min-count that leaves enough keys."""
    bench.job("sketch", "run", corpus.tokenized, "--tokenizer", "whitespace", "--search", "none", "--min-count", 1)
    counts = numpy.sort(bench.table("sketch", "snapshot")["count"].to_numpy())
    return int(counts[-min(KEYS, len(counts))])


def _signatures(bench: Bench, run: str, epoch: int = -1) -> dict[str, bytes]:
    snapshot = bench.table(run, "snapshot", epoch)
    return dict(zip(snapshot["key"].to_pylist(), snapshot["signature"].to_pylist()))


def _nearest_distances(bench: Bench, run: str, keys: list[str]) -> numpy.ndarray:
    distances: dict[str, list[int]] = {key: [] for key in keys}
    pairs = bench.table(run, "pairs")
    for a, b, hamming in zip(*(pairs[column].to_pylist() for column in ("a", "b", "hamming"))):
        distances[a].append(hamming)
        distances[b].append(hamming)
    return numpy.array([sorted(distances[key])[:TOP] for key in keys])


def measure_scan(bench: Bench, corpus: Corpus) -> Iterator[Row]:
    """Our side is the whole of `merge` on one run: it loads the sums, signs, searches and writes a run folder."""
    least = sketch(bench, corpus)
    flags = ("--search", "scan", "--top", TOP, "--min-count", least, "--workers", bench.threads)
    ours = partial(bench.job, "scan", "merge", bench.work / "sketch", *flags)
    ours()
    signatures = _signatures(bench, "scan")
    codes = numpy.frombuffer(b"".join(signatures.values()), numpy.uint8).reshape(len(signatures), -1)
    index = faiss.IndexBinaryFlat(8 * codes.shape[1])
    index.add(codes)
    faiss.omp_set_num_threads(bench.threads)
    took = bench.medians(
        faiss=lambda: timed(lambda: index.search(codes, TOP + 1)), avx2=partial(ours, kernel="avx2"), best=ours
    )
    peer = took.pop("faiss")
    equal = numpy.array_equal(peer.facts[0][:, 1:], _nearest_distances(bench, "scan", list(signatures)))
    for timing in reversed(took.values()):
        yield Row(
            f"exact top {TOP} of {len(codes):,} signatures, {timing.facts['kernel']}",
            f"{timing.seconds:.2f} s",
            f"FAISS IndexBinaryFlat, {peer.seconds:.2f} s, {'equal' if equal else 'UNEQUAL'} distances",
            times(peer.seconds / timing.seconds),
        )


def small_epochs(bench: Bench, corpus: Corpus, least: int) -> list[Path]:
    """Files of the corpus's own lines, each of which changes few of the signatures that `sketch` has made."""
    counts = bench.table("sketch", "snapshot").to_pydict()
    listed = {key for key, count in zip(counts["key"], counts["count"]) if count >= least}
    lines = itertools.cycle(itertools.islice(lines_of(corpus.tokenized), 0, None, 97))
    small = [bench.work / f"small-{number}.txt" for number in range(SMALL_EPOCHS)]
    for path in small:
        # One more sighting seldom moves the signature of a frequent word, so more words are touched than must change.
        text, touched = [], set()
        while len(touched) < 2.5 * CHANGED * len(listed) and len(text) < corpus.lines:
            text.append(next(lines))
            touched |= listed.intersection(text[-1].split())
        path.write_text("".join(text), encoding="utf-8")
    return small


def measure_epochs(bench: Bench, corpus: Corpus) -> Iterator[Row]:
    """The corpus is one epoch, and some of its lines then come again in small epochs.

    The cost of those is the time of the search stage beyond that of a run without them.
    """
    least = sketch(bench, corpus)
    small = small_epochs(bench, corpus, least)

    for method in ("scan", "bands"):
        flags = ("--tokenizer", "whitespace", "--epoch", "file", "--min-count", least, "--search", method)
        run = partial(bench.job, "epochs", "run", *flags, "--workers", bench.threads, corpus.tokenized)
        took = bench.medians(full=run, more=partial(run, *small))
        before, after = _signatures(bench, "epochs", -2), _signatures(bench, "epochs")
        share = sum(before.get(key) != signature for key, signature in after.items()) / len(after)
        full = took["full"].stage("search")
        step = (took["more"].stage("search") - full) / SMALL_EPOCHS
        yield Row(
            f"`{method}`, an epoch that changes {share:.1%} of {len(after):,} signatures",
            f"{step:.3f} s",
            f"searching all, {full:.2f} s",
            f"{times(step / full)} the time",
        )
