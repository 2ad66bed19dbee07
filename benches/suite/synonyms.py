"""The synonyms job beside one pass of word2vec, on the same tokens and as many threads."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from gensim.models import KeyedVectors, Word2Vec
from scipy.stats import spearmanr

from .corpus import Corpus, lines_of
from .measure import Bench, Row, timed, times

JOB = Path(__file__).parents[2] / "jobs" / "synonyms.toml"


def _scorer(ratings: list[Path]) -> Callable[[KeyedVectors], str]:
    rows = [line.lower().split() for line in lines_of(ratings[0])] if ratings else []

    def score(vectors: KeyedVectors) -> str:
        known = [row for row in rows if len(row) == 3 and row[0] in vectors and row[1] in vectors]
        if not known:
            return ""
        correlation = spearmanr([float(row[2]) for row in known], [vectors.similarity(*row[:2]) for row in known])[0]
        return f", Spearman {correlation:.3f} on {len(known):,} pairs"

    return score


def measure(bench: Bench, corpus: Corpus) -> Iterator[Row]:
    text, score = corpus.lowered, _scorer(bench.options.ratings)
    train = partial(Word2Vec, corpus_file=str(text), sg=0, window=5, min_count=10, epochs=1, workers=bench.threads)
    took = bench.medians(
        word2vec=partial(timed, train),
        ours=partial(bench.job, "synonyms", "run", text, "--job", JOB, "--workers", bench.threads),
    )
    ours, peer, exported = took["ours"], took["word2vec"], bench.work / "synonyms.vectors"
    bench.command("export", bench.work / "synonyms", "--format", "word2vec", "--out", exported)
    yield Row(
        f"`--job synonyms` on {ours.facts['tokens'] / 1e6:.0f}M tokens",
        f"{ours.seconds:.1f} s{score(KeyedVectors.load_word2vec_format(exported))}",
        f"word2vec CBOW, one pass, {peer.seconds:.1f} s{score(peer.facts.wv)}",
        times(peer.seconds / ours.seconds),
    )
