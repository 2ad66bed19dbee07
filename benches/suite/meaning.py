"""The job `meaning` beside gensim's word2vec at its defaults: how good the vectors are, and what they cost.

streamsig reads the raw text. The peers are handed it tokenized and in lower case, and that work is not timed. All sides
are scored on the rated pairs that all of them know.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from gensim.models import KeyedVectors, Word2Vec
from scipy.stats import spearmanr

from .corpus import Corpus, lines_of
from .measure import Bench, Row, Timing, timed, times

EPOCHS = 24
NEAREST = 10
#: The keys whose true nearest are found by comparing them with all.
SAMPLE = 2000

Rated = list[tuple[str, str, float]]
Similarity = Callable[[str, str], float]


def _rated(path: Path) -> Rated:
    rows = (line.lower().split() for line in lines_of(path))
    return [(row[0], row[1], float(row[2])) for row in rows if len(row) == 3]


def _score(rated: Rated, similarity: Similarity) -> float:
    return float(spearmanr([row[2] for row in rated], [similarity(a, b) for a, b, _ in rated])[0])


def _vectors(bench: Bench, name: str) -> KeyedVectors:
    exported = bench.work / f"{name}.vectors"
    bench.command("export", bench.work / name, "--format", "word2vec", "--out", exported)
    return KeyedVectors.load_word2vec_format(exported)


def _by_signatures(bench: Bench, name: str) -> Similarity:
    snapshot = bench.table(name, "snapshot").to_pydict()
    bits = {key: int.from_bytes(signature, "little") for key, signature in zip(snapshot["key"], snapshot["signature"])}
    return lambda a, b: -(bits[a] ^ bits[b]).bit_count()


def _share_of_nearest_in_pairs(bench: Bench, name: str, vectors: KeyedVectors) -> float:
    table = bench.table(name, "pairs")
    pairs = set(zip(table["a"].to_pylist(), table["b"].to_pylist()))
    keys, unit = vectors.index_to_key, vectors.get_normed_vectors()
    sample = np.random.default_rng(0).choice(len(keys), min(SAMPLE, len(keys)), replace=False)
    cosines = unit[sample] @ unit.T
    cosines[np.arange(len(sample)), sample] = -2
    nearest = np.argpartition(-cosines, NEAREST, axis=1)[:, :NEAREST]
    wanted = [(keys[key], keys[other]) for key, others in zip(sample, nearest) for other in others]
    return sum((a, b) in pairs or (b, a) in pairs for a, b in wanted) / len(wanted)


def _cost(timing: Timing) -> str:
    return f"{timing.seconds:.1f} s, {timing.megabytes:.0f} MB"


def measure(bench: Bench, corpus: Corpus) -> Iterator[Row]:
    train = partial(Word2Vec, corpus_file=str(corpus.lowered), workers=bench.threads)
    job = ("run", corpus.raw, "--job", "meaning", "--workers", bench.threads)
    took = bench.medians(
        ours=partial(bench.job, "meaning", *job),
        cbow=partial(timed, train),
        epochs=partial(bench.job, "meaning-epochs", *job, "--epoch", f"records:{math.ceil(corpus.lines / EPOCHS)}"),
    )
    # It is the slowest by far, and is here for its scores alone.
    cbow, skip_gram = took["cbow"].facts.wv, train(sg=1).wv
    ours, last = _vectors(bench, "meaning"), _vectors(bench, "meaning-epochs")
    by_signatures = _by_signatures(bench, "meaning")

    for path in bench.options.ratings:
        rated = _rated(path)
        for part, rows in (("all", rated), ("even lines", rated[1::2])):
            known = [row for row in rows if all(word in side for word in row[:2] for side in (ours, last, cbow, skip_gram))]
            yield Row(
                f"`{path.stem}`, {part}: {len(known):,} of {len(rows):,} pairs",
                f"vectors {_score(known, ours.similarity):.3f}, signatures {_score(known, by_signatures):.3f}, "
                f"after {EPOCHS} epochs {_score(known, last.similarity):.3f}",
                f"CBOW {_score(known, cbow.similarity):.3f}, skip-gram {_score(known, skip_gram.similarity):.3f}",
            )
    yield Row(
        f"share of the true {NEAREST} nearest by vector that `pairs` holds",
        f"{_share_of_nearest_in_pairs(bench, 'meaning', ours):.3f}, "
        f"after {EPOCHS} epochs {_share_of_nearest_in_pairs(bench, 'meaning-epochs', last):.3f}",
    )
    yield Row(
        f"{took['ours'].facts['tokens'] / 1e6:.0f}M tokens of raw text to vectors and pairs",
        _cost(took["ours"]),
        f"CBOW {took['cbow'].seconds:.1f} s",
        f"{times(took['cbow'].seconds / took['ours'].seconds)} faster than CBOW",
    )
    yield Row(
        f"the same in {EPOCHS} epochs",
        _cost(took["epochs"]),
        "one epoch",
        f"{times(took['epochs'].seconds / took['ours'].seconds)} the time",
    )
