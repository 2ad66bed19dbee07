"""Near-duplicate documents beside two MinHash libraries, and the exhaustive comparison that judges all three."""

import html
import itertools
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import datasketch
import numpy
import rensa
import scipy.sparse

from .corpus import Corpus, files_of, lines_of
from .measure import Bench, Row, timed, times

COSINE = 0.8
#: What that cosine comes to for two sets of one size.
JACCARD = COSINE / (2 - COSINE)
PERMUTATIONS = 128
DOCUMENTS = 20_000

Pairs = set[tuple[int, int]]


def texts_of(bench: Bench, corpus: Corpus) -> list[str]:
    if not bench.options.newswire:
        return list(itertools.islice((line for line in lines_of(corpus.tokenized) if len(line) > 400), DOCUMENTS))
    markup = "".join(line for path in files_of(bench.options.newswire) for line in lines_of(path))
    element = "BODY" if "<BODY>" in markup else "TEXT"
    bodies = re.findall(f"<{element}>(.*?)</{element}>", markup, re.DOTALL)
    return [html.unescape(re.sub("<[^>]*>", " ", body)) for body in bodies]


def _shingles(text: str) -> list[str]:
    words = text.split()
    return [" ".join(shingle) for shingle in zip(words, words[1:], words[2:])] or [" ".join(words)]


def exhaustive(texts: list[str], jaccard: float | None = None) -> Pairs:
    """All pairs whose sets of shingles reach the Jaccard share, or else the cosine, by a product of sparse matrices."""
    columns: dict[str, int] = defaultdict(itertools.count().__next__)
    sets = [{columns[shingle] for shingle in _shingles(text)} for text in texts]
    sizes = numpy.array([len(members) for members in sets])
    places = numpy.fromiter(itertools.chain(*sets), dtype=numpy.int64)
    matrix = scipy.sparse.csr_array((numpy.ones(len(places)), places, numpy.concatenate([[0], sizes.cumsum()])))
    pairs: Pairs = set()
    for start in range(0, len(texts), 1000):
        common = (matrix[start : start + 1000] @ matrix.T).tocoo()
        later, earlier = common.row + start, common.col
        if jaccard is None:
            passes = common.data >= (COSINE - 1e-12) * numpy.sqrt(sizes[later] * sizes[earlier])
        else:
            passes = common.data >= (jaccard - 1e-12) * (sizes[later] + sizes[earlier] - common.data)
        pairs |= {(int(a), int(b)) for a, b in zip(earlier[passes], later[passes]) if a < b}
    return pairs


def quality(found: Pairs, truth: Pairs) -> str:
    return f"recall {len(found & truth) / max(len(truth), 1):.3f}, {len(found - truth):,} false"


def write_documents(path: Path, texts: Iterable[str]) -> Path:
    """Their ids are their numbers."""
    with path.open("w") as file:
        file.writelines(json.dumps({"id": number, "text": text}) + "\n" for number, text in enumerate(texts))
    return path


def _pairs(candidates: Iterable[Iterable[int]]) -> Pairs:
    return {(a, b) for b, found in enumerate(candidates) for a in found if a < b}


def _datasketch(texts: list[str]) -> Pairs:
    sets = ([shingle.encode() for shingle in _shingles(text)] for text in texts)
    hashes = datasketch.MinHash.bulk(sets, num_perm=PERMUTATIONS)
    index = datasketch.MinHashLSH(threshold=JACCARD, num_perm=PERMUTATIONS)
    for number, minhash in enumerate(hashes):
        index.insert(number, minhash)
    return _pairs(map(index.query, hashes))


def _rensa(texts: list[str]) -> Pairs:
    hashes = rensa.RMinHash.from_token_sets([_shingles(text) for text in texts], num_perm=PERMUTATIONS, seed=1)
    index = rensa.RMinHashLSH(threshold=JACCARD, num_perm=PERMUTATIONS, num_bands=16)
    index.insert_many(hashes)
    return _pairs(index.query_all(hashes))


def expanded(bench: Bench, run: str) -> Pairs:
    """The run's pairs, with each group of copies in place of its first."""
    table = bench.table(run, "pairs").to_pydict()
    rows = [(*sorted((int(a), int(b))), cosine) for a, b, cosine in zip(table["a"], table["b"], table["cosine"])]
    copies = defaultdict(list)
    for first, copy, cosine in rows:
        if cosine == 1:
            copies[first].append(copy)
    groups = (itertools.product([a, *copies[a]], [b, *copies[b]]) for a, b, _ in rows)
    return {(min(pair), max(pair)) for pair in itertools.chain(*groups) if pair[0] != pair[1]}


def measure_peers(bench: Bench, corpus: Corpus) -> Iterator[Row]:
    """The peers get the texts in memory and split them at white space. We read the file, and are timed with the
    default tokenizer; for recall we split as they do, so that one exhaustive comparison judges all three."""
    texts = [" ".join(text.split()) for text in texts_of(bench, corpus) if text.strip()]
    path = write_documents(bench.work / "documents.jsonl", texts)
    run = partial(bench.job, "duplicates", "run", path, "--key", "doc", "--workers", bench.threads)
    took = bench.medians(
        ours=run, datasketch=partial(timed, partial(_datasketch, texts)), rensa=partial(timed, partial(_rensa, texts))
    )
    run("--tokenizer", "whitespace")
    truth, ours = exhaustive(texts), took.pop("ours")

    for name, peer in took.items():
        yield Row(
            f"{len(texts):,} documents with {len(truth):,} pairs at {COSINE}",
            f"{ours.seconds:.2f} s, {quality(expanded(bench, 'duplicates'), truth)}",
            f"{name}, {peer.seconds:.2f} s, {quality(peer.facts, truth)}",
            times(peer.seconds / ours.seconds),
        )
