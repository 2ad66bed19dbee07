"""The main path beside an earlier release: ingest, a monthly replay, the scan, a large corpus, memory and encryption."""

import os
import secrets
import shutil
import socket
import subprocess
import threading
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from . import search
from .corpus import Corpus, lines_of
from .measure import Bench, Row, Timing, per_second, times

MONTHS = 24
SMALL_TOKENS = 6_000_000


def _ingest(bench: Bench, corpus: Corpus) -> Iterator[Row]:
    text = corpus.repeated(corpus.copies(bench.options.tokens))

    def run(side: Bench, *flags: object) -> Timing:
        return side.job("main", "run", text, "--tokenizer", "whitespace", "--search", "none", "--workers", 1, *flags)

    took = bench.medians(
        count=lambda: Timing(1 / float(subprocess.check_output([bench.options.plain, "count", text]))),
        old=partial(run, bench.baseline()),
        one=partial(run, bench),
        workers=partial(run, bench, "--workers", 2),
        processes=partial(run, bench, "--processes", 2),
    )
    rate = took["one"].rate()
    what = f"{took['one'].facts['tokens'] / 1e6:.0f}M tokens, 1 worker"
    for name, other in [("only counting words", 1 / took["count"].seconds), ("baseline", took["old"].rate())]:
        yield Row(what, per_second(rate), f"{name}, {per_second(other)}", times(rate / other))
    for side in ("workers", "processes"):
        yield Row(f"2 {side}", per_second(took[side].rate()), "1 worker", times(took[side].rate() / rate))
    facts = took["processes"].facts
    yield Row("sent between 2 processes", f"{facts['exchanged_bytes'] / facts['tokens']:.1f} bytes a token")


def _with_spool(bench: Bench, *arguments: object) -> Timing:
    """The facts gain the most bytes that the run has set aside."""
    sizes, done = [0], threading.Event()

    def watch() -> None:
        while not done.wait(0.2):
            try:
                sizes.append(sum(path.stat().st_size for path in (bench.work / "main" / "spool").iterdir()))
            except FileNotFoundError:
                continue

    threading.Thread(target=watch, daemon=True).start()
    timing = bench.job("main", *arguments)
    done.set()
    timing.facts["spool"] = max(sizes)
    return timing


def _months(bench: Bench, corpus: Corpus) -> Iterator[Row]:
    news = corpus.months(corpus.copies(bench.options.tokens), MONTHS)
    job = ("run", news, "--epoch", "month", "--search", "none", "--workers", bench.threads)
    took = bench.medians(ours=partial(_with_spool, bench, *job), old=partial(_with_spool, bench.baseline(), *job))
    ours, old = took["ours"], took["old"]
    what = f"gzipped newswire in {ours.facts['epochs']} months, default tokenizer"
    yield Row(what, f"{ours.seconds:.1f} s", f"baseline, {old.seconds:.1f} s", times(old.seconds / ours.seconds))
    yield Row("text copied to disk for that", f"{ours.facts['spool'] / 1e6:.0f} MB", f"baseline, {old.facts['spool'] / 1e6:.0f} MB")


def _scan(bench: Bench, corpus: Corpus) -> Iterator[Row]:
    other = bench.baseline()
    flags = ("--min-count", search.sketch(other, corpus), "--search", "scan", "--workers", bench.threads)
    merge = ("main", "merge", other.work / "sketch", *flags)
    took = bench.medians(ours=partial(bench.job, *merge, kernel="avx2"), old=partial(other.job, *merge, kernel="avx2"))
    ours, old = took["ours"].seconds, took["old"].seconds
    what = f"exact top 10 of {bench.manifests('main')[-1]['keys']:,} real signatures, AVX2"
    yield Row(what, f"{ours:.2f} s", f"baseline, {old:.2f} s", times(old / ours))


def _memory(bench: Bench, corpus: Corpus) -> Iterator[Row]:
    sample = corpus.richest(SMALL_TOKENS)
    tenfold = sample.with_stem(f"{sample.stem}-tenfold")
    tenfold.write_text("".join(lines_of(sample)) * 10)

    def run(path: Path) -> Timing:
        return bench.job("main", "run", path, "--tokenizer", "whitespace", "--search", "none", "--workers", bench.threads)

    took = bench.medians(once=partial(run, sample), tenfold=partial(run, tenfold))
    once, more = took["once"], took["tenfold"].megabytes
    what = f"memory for {once.facts['tokens'] / 1e6:.1f}M tokens with {once.facts['keys_tracked']:,} types"
    yield Row(what, f"{once.megabytes:.0f} MB", f"ten times the tokens, {more:.0f} MB", times(more / once.megabytes))


def measure(bench: Bench, corpus: Corpus) -> Iterator[Row]:
    for part in (_ingest, _months, _scan, _memory):
        yield from part(bench, corpus)


def measure_large(bench: Bench, _corpus: Corpus) -> Iterator[Row]:
    tokens = int(bench.options.generated)
    job = ("main", "run", bench.generated(f"generated-{tokens}.txt", "--format", "text", "--tokens", tokens), "--workers", bench.threads)

    def ours(method: str) -> Timing:
        timing = bench.job(*job, "--search", method)
        timing.facts["recall"] = bench.manifests("main")[-1]["search"].get("recall") or 1.0
        return timing

    took = bench.medians(old=partial(bench.baseline().job, *job), scan=partial(ours, "scan"), cells=partial(ours, "cells"))
    old = took.pop("old")
    for method, timing in took.items():
        stages = ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in timing.facts["stage_seconds"].items())
        yield Row(
            f"{tokens / 1e6:.0f}M generated tokens to pairs, `{method}`, recall {timing.facts['recall']:.3f}",
            f"{timing.seconds:.1f} s, {timing.megabytes:.0f} MB; {stages}",
            f"baseline, {old.seconds:.1f} s, {old.megabytes:.0f} MB",
            f"{times(timing.seconds / old.seconds)} the time",
        )


def _free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}\n"


def measure_encryption(bench: Bench, corpus: Corpus) -> Iterator[Row]:
    """Two processes on loopback, which encrypt only if they have a secret."""
    text, hosts, secret = corpus.repeated(corpus.copies(bench.options.tokens)), bench.work / "hosts", bench.work / "secret"
    secret.write_text(secrets.token_hex(32))
    os.environ.pop("STREAMSIG_SECRET", None)

    def run(*flags: object) -> Timing:
        shutil.rmtree(bench.work / "main", ignore_errors=True)
        hosts.write_text(_free_address() + _free_address())
        job = ("run", text, "--tokenizer", "whitespace", "--search", "none", "--workers", 1, "--hosts", hosts, *flags)
        second = [bench.options.binary, *job, "--process", 1, "--out", bench.work / "main"]
        with subprocess.Popen([str(part) for part in second]):
            return bench.job("main", *job, "--process", 0)

    took = bench.medians(plain=run, encrypted=partial(run, "--secret-file", secret))
    plain, encrypted = took["plain"].seconds, took["encrypted"].seconds
    yield Row("ingest by 2 processes, encrypted", f"{encrypted:.2f} s", f"not encrypted, {plain:.2f} s", f"{times(encrypted / plain)} the time")
