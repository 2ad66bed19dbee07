"""Ingest with no search: beside the plain algorithm, and across workers, processes, formats and epochs."""

import math
import subprocess
from collections.abc import Iterator

from .corpus import Corpus
from .measure import Bench, Row, Timing, per_second, times

PLAIN_TOKENS = 8e6
EPOCHS = 100


def measure(bench: Bench, corpus: Corpus) -> Iterator[Row]:
    copies = corpus.copies(bench.options.tokens)
    text, newswire = corpus.repeated(copies), corpus.newswire(copies)
    sample = corpus.every(math.ceil(corpus.tokens / PLAIN_TOKENS))

    def plain(*arguments: object) -> Timing:
        """Its seconds are those of one token."""
        return Timing(1 / float(subprocess.check_output([bench.options.plain, *map(str, arguments)])))

    def run(*arguments: object) -> Timing:
        return bench.job("ingest", "run", "--search", "none", "--workers", 1, *arguments)

    tokenized = (text, "--tokenizer", "whitespace")
    took = bench.medians(
        algorithm1=lambda: plain("algorithm1", sample),
        count=lambda: plain("count", text),
        one=lambda: run(*tokenized),
        workers=lambda: run(*tokenized, "--workers", 2),
        processes=lambda: run(*tokenized, "--processes", 2),
        newswire=lambda: run(newswire),
        epochs=lambda: run(*tokenized, "--epoch", f"records:{math.ceil(copies * corpus.lines / EPOCHS)}"),
    )
    one, tokens = took["one"], took["one"].facts["tokens"]
    for peer, name in [("algorithm1", "Algorithm 1 as printed"), ("count", "only counting words")]:
        rate = 1 / took[peer].seconds
        what = f"{tokens / 1e6:.0f}M tokens, 1 worker"
        yield Row(what, per_second(one.rate()), f"{name}, {per_second(rate)}", times(one.rate() / rate))
    for side, what in [
        ("workers", "2 workers"),
        ("processes", "2 processes of 1 worker"),
        ("newswire", "gzipped SGML, default tokenizer, 1 worker"),
    ]:
        yield Row(what, per_second(took[side].rate()), "the first row", times(took[side].rate() / one.rate()))
    epochs = took["epochs"]
    yield Row(
        f"{epochs.facts['epochs']} epochs, 1 worker",
        f"{epochs.seconds:.2f} s",
        f"one epoch, {one.seconds:.2f} s",
        f"{times(epochs.seconds / one.seconds)} the time",
    )
    yield Row("sent between 2 processes", f"{took['processes'].facts['exchanged_bytes'] / tokens:.1f} bytes a token")
