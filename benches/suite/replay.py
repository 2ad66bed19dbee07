"""Pairs for every epoch of a long replay: `--search cells` and `--store changes` beside the defaults of --baseline."""

import math
import random
import statistics
import subprocess
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from shutil import rmtree

import faiss
import numpy

from .corpus import Corpus
from .measure import Bench, Row, times

EPOCHS = 96
TOP = 10
#: The keys of an epoch whose true neighbours are searched for.
CHECKED_KEYS = 10_000
#: A generated text of so many tokens is spelled in so many ways, which gives a little over a million keys.
LIVE_TOKENS, LIVE_SPELLINGS = 3_000_000, 11
LIVE_EPOCHS = 20


def _megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def _recall(bench: Bench, run: str, epoch: int) -> float:
    """The share of the nearest that the epoch's pairs hold, where one at the same distance as the last will do."""
    snapshot, pairs = bench.table(run, "snapshot", epoch), bench.table(run, "pairs", epoch).to_pydict()
    keys = snapshot["key"].to_pylist()
    codes = numpy.frombuffer(b"".join(snapshot["signature"].to_pylist()), numpy.uint8).reshape(len(keys), -1)
    index = faiss.IndexBinaryFlat(8 * codes.shape[1])
    index.add(codes)
    checked = random.Random(0).sample(range(len(keys)), min(CHECKED_KEYS, len(keys)))
    farthest = dict(zip((keys[at] for at in checked), index.search(codes[checked], TOP + 1)[0][:, TOP].tolist()))
    found = dict.fromkeys(farthest, 0)
    for end in ("a", "b"):
        for key, hamming in zip(pairs[end], pairs["hamming"]):
            if hamming <= farthest.get(key, -1):
                found[key] += 1
    return sum(min(count, TOP) for count in found.values()) / (TOP * len(found))


def _real_text(bench: Bench, corpus: Corpus, order: str, text: Path) -> Iterator[Row]:
    flags = ("run", text, "--epoch", f"records:{math.ceil(corpus.lines / EPOCHS)}", "--workers", bench.threads)
    other = bench.baseline()
    took = bench.medians(
        theirs=partial(other.job, "replay", *flags),
        whole=partial(bench.job, "whole", *flags, "--search", "cells"),
        changes=partial(bench.job, "changes", *flags, "--search", "cells", "--store", "changes"),
    )
    theirs, their_disk = took.pop("theirs"), _megabytes(other.work / "replay")
    for store, ours in took.items():
        yield Row(
            f"real text {order}, {ours.facts['epochs']} epochs, `--search cells --store {store}`",
            f"{ours.seconds:.1f} s, {ours.megabytes:.0f} MB",
            f"the defaults, {theirs.seconds:.1f} s, {theirs.megabytes:.0f} MB",
            f"{times(theirs.seconds / ours.seconds)} as fast",
        )
        disk = _megabytes(bench.work / store)
        yield Row("its disk", f"{disk:.0f} MB", f"{their_disk:.0f} MB", times(disk / their_disk))
    last = took["whole"].facts["epochs"] - 1
    epochs = (min(4, last), last // 2, last)
    recalls = ", ".join(f"{_recall(bench, 'whole', epoch):.3f}" for epoch in epochs)
    yield Row(f"its recall in epochs {', '.join(map(str, epochs))}", recalls, "an exact search")


def _reading(bench: Bench) -> Iterator[Row]:
    """On the epoch of the last replay that has the most changes to read."""
    manifest = max(bench.manifests("changes"), key=lambda epoch: epoch.get("delta", {}).get("bytes", 0))
    snapshot = bench.table("whole", "snapshot", manifest["index"])
    key = snapshot["key"][len(snapshot) // 2].as_py()
    for command, *rest in [("similar", "--estimator", "bits", "--", key), ("pairs",)]:
        sides = {
            run: partial(bench.command, command, bench.work / run, "--epoch", manifest["index"], *rest)
            for run in ("whole", "changes")
        }
        took = bench.medians(**sides)
        yield Row(
            f"`{command}` on epoch {manifest['index']}, stored as changes",
            f"{1000 * took['changes'].seconds:.0f} ms",
            f"whole, {1000 * took['whole'].seconds:.0f} ms",
            times(took["changes"].seconds / took["whole"].seconds),
        )


def measure(bench: Bench, corpus: Corpus) -> Iterator[Row]:
    yield from _real_text(bench, corpus, "in its own order", corpus.raw)
    yield from _real_text(bench, corpus, "shuffled", corpus.shuffled)
    yield from _reading(bench)


def measure_newswire(bench: Bench, _corpus: Corpus) -> Iterator[Row]:
    tokens = int(bench.options.generated)
    news = bench.generated(f"newswire-{tokens}", "--format", "gigaword", "--tokens", tokens, "--months", EPOCHS)
    flags = ("run", news, "--workers", bench.threads)
    took = bench.medians(
        theirs=partial(bench.baseline().job, "replay", *flags), ours=partial(bench.job, "replay", *flags, "--job", "replay")
    )
    ours, theirs = took["ours"], took["theirs"]
    yield Row(
        f"{ours.facts['tokens'] / 1e6:.0f}M generated tokens in {ours.facts['epochs']} months, `--job replay`",
        f"{ours.seconds:.0f} s, {ours.megabytes:.0f} MB, {_megabytes(bench.work / 'replay'):.0f} MB of disk",
        f"one epoch, {theirs.seconds:.0f} s, {theirs.megabytes:.0f} MB",
        f"{times(ours.seconds / theirs.seconds)} the time",
    )
    yield Row("its stages, which overlap", ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in ours.facts["stage_seconds"].items()))
    yield Row("sent between its workers", f"{ours.facts['exchanged_bytes'] / ours.facts['tokens']:.1f} bytes a token")


def measure_live(bench: Bench, _corpus: Corpus) -> Iterator[Row]:
    """Each line of a pipe is an epoch. The first brings the keys, and the others are timed from write to manifest."""
    language = ("--format", "text", "--vocabulary", 20_000_000)
    words = bench.generated(f"live-{LIVE_TOKENS}.txt", *language, "--tokens", LIVE_TOKENS).read_bytes().split()
    text = b" ".join((b"_" * spelling + b" ").join(words) for spelling in range(LIVE_SPELLINGS))
    lines = bench.generated("trickle.txt", *language, "--documents", 10 * LIVE_EPOCHS).read_bytes().splitlines()
    flags: tuple[object, ...] = ("--job", "replay", "--epoch", "records:1", "--max-record-bytes", 1 << 30)
    flags += ("--tokenizer", "whitespace", "--min-count", 1, "--workers", bench.threads, "--quiet")
    folder, waits = bench.work / "live", []
    rmtree(folder, ignore_errors=True)
    call = [str(part) for part in (bench.options.binary, "run", "-", *flags, "--out", folder)]
    with subprocess.Popen(call, stdin=subprocess.PIPE) as run:
        assert run.stdin is not None
        records = [text] + [b" ".join(lines[at::LIVE_EPOCHS]) for at in range(LIVE_EPOCHS)]
        for epoch, record in enumerate(records):
            began = time.perf_counter()
            run.stdin.write(record + b"\n")
            run.stdin.flush()
            while not (folder / f"epochs/{epoch:06}/manifest.json").exists() and run.poll() is None:
                time.sleep(0.002)
            waits.append(time.perf_counter() - began)
    last = bench.manifests("live")[-1]
    yield Row(
        f"a live epoch of {last['tokens']:,} tokens and its checkpoint, with {last['keys']:,} keys and their pairs",
        f"{statistics.median(waits[1:]):.2f} s, at most {max(waits[1:]):.2f} s in {LIVE_EPOCHS} epochs",
    )
