"""The module gives the rows of the command."""

import pickle
from pathlib import Path

import numpy
import pyarrow
import pyarrow.parquet
import pytest

import streamsig


def assert_same(table, rows):
    assert rows
    assert table.column_names == list(rows[0])
    assert len(table) == len(rows)
    for name in table.column_names:
        expected = [row[name] for row in rows]
        is_real = pyarrow.types.is_floating(table[name].type)
        assert table[name].to_pylist() == (pytest.approx(expected, abs=1e-6) if is_real else expected), name


def commonest(run):
    return run.snapshot().sort_by([("count", "descending")])["key"][30].as_py()


def test_a_run_is_the_commands(words, corpus, command):
    command("run", corpus, "--time-field", "date", "--epoch", "month", "--out", "other")
    for epoch in range(4):
        stored = Path(f"other/epochs/{epoch:06}")
        assert words.snapshot(epoch).to_pydict() == pyarrow.parquet.read_table(stored / "snapshot.parquet").to_pydict()
        assert words.pairs(epoch) == streamsig.open("other").pairs(epoch)
    assert (words.summary.records, words.summary.epochs) == (600, 4)
    assert words.settings["time_field"] == "date"


def test_the_tables_of_words(words, printed):
    assert_same(words.pairs(), printed("pairs", words.folder))
    label = words.epochs()["label"][1].as_py()
    assert_same(words.pairs(label), printed("pairs", words.folder, "--epoch", 1))
    assert_same(words.pairs(changes=True, from_=2), printed("pairs", words.folder, "--changes", "--from", 2))
    assert_same(words.epochs(), printed("info", words.folder))
    assert_same(words.clusters(communities=True), printed("clusters", words.folder, "--communities"))
    assert_same(
        words.drift(k=7, from_="0..1", to="2..3"), printed("drift", words.folder, "-k7", "--from=0..1", "--to=2..3")
    )
    assert_same(words.drift(commonest(words)), printed("drift", words.folder, commonest(words)))


def test_the_tables_of_documents(documents, printed, corpus):
    folder = documents.folder
    assert_same(documents.clusters(), printed("clusters", folder))
    assert_same(documents.clusters(keep=True), printed("clusters", folder, "--keep"))
    assert_same(documents.clusters(drop=True, places=True), printed("clusters", folder, "--drop", "--places"))
    assert_same(documents.first_stories(), printed("first-stories", folder))
    assert_same(documents.match(corpus), printed("match", folder, corpus))
    stored = pyarrow.parquet.read_table(folder / "epochs/000003/snapshot.parquet")
    assert documents.snapshot().to_pydict() == stored.to_pydict()


def test_passages(posts, printed):
    Path("essay.txt").write_text(posts[3]["text"])
    index = streamsig.run(posts[:9], out="index", job="passages")
    assert_same(index.passages("essay.txt"), printed("passages", "index", "essay.txt"))


def test_similar_follows_the_epoch_and_the_estimator(words, documents, posts, printed):
    key = commonest(words)
    for options in [{}, {"epoch": 0}, {"epoch": 0, "estimator": "bits"}, {}]:
        rows = printed("similar", words.folder, key, "-k4", *(f"--{name}={value}" for name, value in options.items()))
        assert words.similar(key, 4, **options) == [
            (row["key"], pytest.approx(row["cosine"], abs=1e-6)) for row in rows
        ]
    assert documents.similar(text=posts[0]["text"], k=1) == [(posts[0]["id"], pytest.approx(1))]


def test_an_open_run_sees_new_epochs():
    first = streamsig.run(["a red hat", "a green hat"], out="run", min_count=1)
    assert first.similar("red", 1)[0][0] == "green"
    streamsig.run(["a blue hat"], out="run", resume=True)
    assert first.similar("red", 1)[0][0] == "blue"
    assert pickle.loads(pickle.dumps(first)).pairs() == first.pairs()


def test_vectors_are_those_of_the_export(corpus, command):
    run = streamsig.run(corpus, out="run", job="meaning", dimensions=16)
    keys, matrix = run.vectors()
    lines = [line.split() for line in command("export", "run", "--format", "word2vec").splitlines()[1:]]
    assert keys == sorted(line[0] for line in lines)
    assert matrix.dtype == numpy.float32
    assert all(numpy.array_equal(matrix[keys.index(line[0])], numpy.array(line[1:], numpy.float32)) for line in lines)
    assert keys[-1] in keys and "no such key" not in keys
    assert numpy.asarray(keys).tolist() == pyarrow.array(keys).to_pylist() == keys[:]


def test_a_table_without_rows_has_its_types(documents):
    assert documents.match(["nothing like any of the documents"]).schema == pyarrow.schema(
        [("key", pyarrow.string()), ("match", pyarrow.string()), ("cosine", pyarrow.float64())]
    )
    empty = streamsig.run(["too few words"], out="run")
    assert (len(empty.snapshot()), len(empty.pairs()), empty.vectors()[1].shape) == (0, 0, (0, 256))


def test_match_takes_texts_and_tables(documents, posts):
    found = documents.match(["no match at all here", posts[0]["text"]])
    assert found.select(["key", "match"]).to_pylist() == [{"key": "records.jsonl:2", "match": posts[0]["id"]}]
    assert documents.match(pyarrow.Table.from_pylist(posts[:20])) == documents.match(posts[:20])


def test_clean_writes_what_the_command_does(documents, corpus, command):
    cleaned = documents.clean("ours", survivor="longest")
    command("clean", documents.folder, "--survivor", "longest", "--out", "theirs")
    assert Path("ours/posts.jsonl").read_bytes() == Path("theirs/posts.jsonl").read_bytes()
    assert cleaned.dropped == len(documents.clusters(drop=True)) > 0
    assert cleaned.kept + cleaned.dropped == 600
    other = streamsig.run(corpus, out="other", key="doc", search="none")
    assert documents.clean("none", against=other).kept == 0


def test_the_report_is_the_commands(words, command):
    command("report", words.folder, "--from", 0, "--out", "theirs.html")
    assert words.report("ours.html", from_=0).read_text() == Path("theirs.html").read_text()
