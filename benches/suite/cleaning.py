"""From a corpus to a clean one, beside an earlier release: true pairs, short records, memory, speed and crowds."""

import itertools
import json
import re
import shutil
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from functools import partial
from pathlib import Path

import datasketch
import scipy.sparse
import scipy.sparse.csgraph

from .corpus import Corpus, files_of, lines_of
from .documents import (
    PERMUTATIONS,
    exhaustive,
    expanded,
    quality,
    texts_of,
    write_documents,
)
from .measure import Bench, Row, Timing, times

#: datasketch is given the best of these on each set.
PEER_THRESHOLDS = (0.4, 0.5, 0.6, 0.7, 0.8)


def _run(bench: Bench, path: Path, *flags: object) -> Timing:
    return bench.job("cleaning", "run", path, "--key", "doc", "--workers", bench.threads, *flags)


def _true_pairs(bench: Bench, name: str, texts: Iterable[str]) -> Iterator[Row]:
    """The texts are split at white space, so that the exhaustive comparison needs no tokenizer of ours."""
    split = [" ".join(text.split()) for text in texts if text.strip()]
    path, old = write_documents(bench.work / "documents.jsonl", split), bench.baseline()
    for jaccard in (None, 0.5, 0.8):
        truth, beside = exhaustive(split, jaccard), ""
        _run(bench, path, "--tokenizer", "whitespace", *(["--jaccard", jaccard] if jaccard else []))
        if jaccard is None:
            _run(old, path, "--tokenizer", "whitespace")
            beside = f"baseline, {quality(expanded(old, 'cleaning'), truth)}"
        threshold = f"Jaccard {jaccard}" if jaccard else "cosine 0.8"
        what = f"{len(split):,} {name}, {len(truth):,} pairs at {threshold}"
        yield Row(what, quality(expanded(bench, "cleaning"), truth), beside)


def _f1(clusters: list[Hashable], works: list[Hashable]) -> float:
    """Of the pairs within clusters, against the pairs within works."""

    def pairs(labels: Iterable[Hashable]) -> int:
        return sum(size * (size - 1) // 2 for size in Counter(labels).values())

    return 2 * pairs(zip(clusters, works)) / max(pairs(clusters) + pairs(works), 1)


def _our_clusters(bench: Bench, count: int) -> list[Hashable]:
    table = bench.table("cleaning", "clusters").to_pydict()
    names = dict(zip(table["key"], table["cluster"]))
    return [names.get(str(number), str(number)) for number in range(count)]


def _peer_clusters(texts: list[str]) -> Iterator[list[Hashable]]:
    """By MinHash of the character 5-grams of the lower-cased words, for each threshold."""
    joined = (" ".join(re.findall(r"\w+", text.lower())) for text in texts)
    sets = ([text[at : at + 5].encode() for at in range(max(len(text) - 4, 1))] for text in joined)
    hashes = datasketch.MinHash.bulk(sets, num_perm=PERMUTATIONS)
    for threshold in PEER_THRESHOLDS:
        index = datasketch.MinHashLSH(threshold=threshold, num_perm=PERMUTATIONS)
        for number, minhash in enumerate(hashes):
            index.insert(number, minhash)
        ends = zip(*((number, other) for number, minhash in enumerate(hashes) for other in index.query(minhash)))
        rows, columns = ends
        graph = scipy.sparse.coo_array(([1] * len(rows), (rows, columns)), shape=(len(texts), len(texts)))
        yield list(scipy.sparse.csgraph.connected_components(graph, directed=False)[1])


def _citations(bench: Bench, file: Path) -> Row:
    records = [json.loads(line) for line in lines_of(file)]
    texts, works = [record["text"] for record in records], [record["work"] for record in records]
    path, old = write_documents(bench.work / "documents.jsonl", texts), bench.baseline()
    _run(bench, path, "--job", "short-records")
    _run(old, path)
    ours, before = (_f1(_our_clusters(side, len(texts)), works) for side in (bench, old))
    peer, threshold = max(zip((_f1(clusters, works) for clusters in _peer_clusters(texts)), PEER_THRESHOLDS))
    beside = f"datasketch at its best threshold ({threshold}), {peer:.3f}; baseline, {before:.3f}"
    return Row(f"F1 on {len(texts):,} records of {file.name}", f"{ours:.3f}", beside)


def _generated(bench: Bench, count: int) -> Path:
    return bench.generated(f"documents-{count}.jsonl", "--format", "jsonl", "--documents", count, "--duplicates", 0.05)


def _memory(bench: Bench) -> Row:
    def growth(side: Bench, few: int, many: int) -> str:
        small, large = (_run(side, _generated(bench, count)) for count in (few, many))
        each = (large.megabytes - small.megabytes) * 1e6 / (many - few)
        return f"{each:,.0f} bytes; {many:,} take {large.seconds:.1f} s and {large.megabytes:,.0f} MB"

    ours, old = growth(bench, 100_000, int(bench.options.documents)), growth(bench.baseline(), 100_000, 300_000)
    return Row("memory for each further generated document of 200 tokens", ours, f"baseline, {old}")


def _clean(bench: Bench) -> Timing:
    shutil.rmtree(bench.work / "clean", ignore_errors=True)
    return bench.command("clean", bench.work / "cleaning", "--out", bench.work / "clean")


def _speed(bench: Bench, name: str, path: Path) -> Iterator[Row]:
    took = bench.medians(old=partial(_run, bench.baseline(), path), ours=partial(_run, bench, path), clean=partial(_clean, bench))
    ours, old, clean = (took[side].seconds for side in ("ours", "old", "clean"))
    what = f"{took['ours'].facts['records']:,} {name} to pairs"
    yield Row(what, f"{ours:.2f} s", f"baseline, {old:.2f} s", f"{times(ours / old)} the time")
    yield Row("`clean` of those", f"{clean:.2f} s", f"the run, {ours:.2f} s", f"{times(clean / ours)} the time")


def _crowd(bench: Bench) -> Row:
    def job(count: int) -> partial[Timing]:
        page = " ".join(f"word{number}" for number in range(200))
        path = write_documents(bench.work / f"crowd-{count}.jsonl", (f"Dear user{user} {page}" for user in range(count)))
        return partial(_run, bench, path)

    took = bench.medians(few=job(20_000), many=job(200_000))
    few, many, clusters = took["few"], took["many"], len(set(_our_clusters(bench, 200_000)))
    measured = f"{many.seconds:.2f} s, {many.megabytes:.0f} MB, {clusters} cluster"
    return Row("200,000 near-copies of one page", measured, f"20,000, {few.seconds:.2f} s", f"{times(many.seconds / few.seconds)} the time")


def _real_documents(corpus: Corpus) -> Iterator[str]:
    """The corpus, cut at line ends into texts of a thousand characters or more."""
    text = ""
    for line in itertools.chain.from_iterable(map(lines_of, corpus.files)):
        text += line
        if len(text) >= 1000:
            yield text
            text = ""


def measure(bench: Bench, corpus: Corpus) -> Iterator[Row]:
    yield from _true_pairs(bench, "stories" if bench.options.newswire else "paragraphs", texts_of(bench, corpus))
    if bench.options.mail:
        messages = (path.read_text(encoding="utf-8", errors="replace") for path in files_of(bench.options.mail))
        yield from _true_pairs(bench, "messages", (message.partition("\n\n")[2] for message in messages))
    yield from (_citations(bench, file) for file in files_of(bench.options.citations))
    yield _memory(bench)
    yield from _speed(bench, "generated documents", _generated(bench, 300_000))
    yield from _speed(bench, "real texts", write_documents(bench.work / "real.jsonl", _real_documents(corpus)))
    yield _crowd(bench)
