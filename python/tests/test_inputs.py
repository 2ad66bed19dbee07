"""Every kind of input gives what a file of the same records does."""

import datetime
import glob
import os
import subprocess
import sys
from pathlib import Path

import datasets
import numpy
import pandas
import polars
import pyarrow
import pytest

import streamsig


def dated(posts):
    return [post | {"date": datetime.date.fromisoformat(post["date"][:10])} for post in posts]


def untidy_frame(posts):
    frame = pandas.DataFrame(posts).astype(object).set_index("id")
    mixed = [[1, "a", {}][at % 3] for at in range(len(posts))]
    return frame.assign(
        date=pandas.to_datetime(frame["date"]),
        mixed=mixed,
        kind=pandas.Categorical(["x"] * len(posts)),
        sparse=pandas.arrays.SparseArray([0] * len(posts)),
        half=pandas.Series("\ud800", frame.index, object),
    )


def reordered_dataset(posts):
    return datasets.Dataset.from_list(posts[::-1]).select(range(len(posts) - 1, -1, -1))


TABLES = {
    "dicts": list,
    "a generator with dates": lambda posts: (post | {"vector": numpy.zeros(2)} for post in dated(posts)),
    "pandas": pandas.DataFrame,
    "periods": lambda posts: pandas.DataFrame(posts).assign(date=[pandas.Period(post["date"][:7]) for post in posts]),
    "untidy pandas": untidy_frame,
    "polars": lambda posts: polars.DataFrame(dated(posts)),
    "lazy polars": lambda posts: polars.LazyFrame(posts),
    "arrow": lambda posts: pyarrow.Table.from_pylist(dated(posts)),
    "arrow with views": lambda posts: pyarrow.table(polars.DataFrame(posts)),
    "a dataset": reordered_dataset,
    "a streamed dataset": lambda posts: datasets.Dataset.from_list(posts).to_iterable_dataset(),
}


@pytest.mark.parametrize("kind", TABLES)
def test_records_with_fields(kind, posts, documents, monkeypatch):
    monkeypatch.setattr(streamsig._frames, "_ROWS", 170)
    run = streamsig.run(TABLES[kind](posts), out="run", key="doc", time_field="date", epoch="month")
    assert run.epochs() == documents.epochs()
    assert run.pairs() == documents.pairs()


def test_a_table_need_not_be_in_date_order(posts, words):
    run = streamsig.run(pandas.DataFrame(posts[::-1]), out="run", time_field="date", epoch="month")
    assert run.epochs() == words.epochs()
    assert run.snapshot(1) == words.snapshot(1)


@pytest.mark.parametrize("kind", [list, pandas.DataFrame])
def test_a_collection_counts_as_a_file_of_its_records(kind, posts, words, corpus):
    """The commonest words come from all of it, a resume knows it again, and the copy is gone afterwards."""
    job = {"job": "meaning", "dimensions": 16}
    assert streamsig.run(kind(posts), out="ours", **job).pairs() == streamsig.run(corpus, out="theirs", **job).pairs()
    read = [
        streamsig.run(kind(part), out="run", resume=True).summary.records
        for part in (posts[:200], posts[:200], posts[200:])
    ]
    assert read == [200, 0, 400]
    assert streamsig.open("run").snapshot() == words.snapshot()
    assert sorted(path.name for path in Path().iterdir()) == ["ours", "run", "theirs"]


def test_a_frame_is_filtered_by_places_and_not_cleaned(posts, documents):
    frame = pandas.DataFrame(posts)
    run = streamsig.run(frame[["text"]], out="run", key="doc")
    dropped = run.clusters(drop=True, places=True)
    assert (
        sorted(frame["id"].iloc[dropped["record"].to_numpy() - 1]) == documents.clusters(drop=True)["key"].to_pylist()
    )
    assert dropped["key"].to_pylist() == [f"records.arrow:{record}" for record in dropped["record"].to_pylist()]
    with pytest.raises(streamsig.InputError, match="--places"):
        run.clean("clean")


@pytest.mark.parametrize("kind", [list, iter, numpy.array, pandas.Series, polars.Series, pyarrow.array])
def test_texts(kind, posts, words):
    assert streamsig.run(kind([post["text"] for post in posts]), out="run").snapshot() == words.snapshot()


def test_odd_texts_and_lists_of_tokens():
    texts = ['a "quoted"\\ word', "two\nlines é", "", None, float("nan"), ["some", "tokens"], "lone \ud800 half"]
    run = streamsig.run(texts, out="run", tokenizer="whitespace", min_count=1)
    assert run.summary.records == len(texts)
    assert {'"quoted"\\', "lines", "é", "tokens", "half"} <= set(run.snapshot()["key"].to_pylist())


def test_nested_fields():
    posts = [
        {"user": {"name": name}, "body": text} for name, text in [("a", "tin rose"), ("b", "tin rose"), ("c", "rain")]
    ]
    run = streamsig.run(posts, out="run", key="field:user.name", text_field="body")
    assert run.similar("a", 1) == [("b", pytest.approx(1))]


@pytest.mark.parametrize("paths", ["corpsu", ["corpsu"], ["my corpus/"], ["my text.txt"], [Path("a b")]])
def test_a_mistyped_path_is_no_text(paths):
    with pytest.raises(streamsig.InputError):
        streamsig.run(paths, out="run")


@pytest.mark.parametrize(
    "inputs", [7, b"text", {"train": []}, [7], [("id", "a text")], [{(1, 2): 3}], iter([Path("a")])]
)
def test_what_is_no_input_is_refused(inputs):
    with pytest.raises(TypeError) as caught:
        streamsig.run(inputs, out="run")
    assert isinstance(caught.value, streamsig.Error)


def test_a_missing_column_is_named():
    with pytest.raises(streamsig.InputError, match="body"):
        streamsig.run(pandas.DataFrame({"body": ["a b"], "n": [1]}), out="run")


def test_memory_does_not_follow_the_length_of_an_iterable():
    script = (
        "import itertools, resource, sys, streamsig\n"
        "streamsig.run(itertools.repeat('x' * 900 + ' y', int(sys.argv[1])), out=sys.argv[1], workers=2)\n"
        "print(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"
    )
    short, long = (
        int(subprocess.check_output([sys.executable, "-c", script, str(count)])) for count in (40_000, 400_000)
    )
    assert long < short + 100_000


@pytest.mark.parametrize("kind", [list, pandas.DataFrame])
@pytest.mark.parametrize("key", ["word", "doc"])
def test_a_resume_reads_only_the_new_rows_and_refuses_changed_ones(kind, key, posts, corpus):
    streamsig.run(kind(posts[:200]), out="run", key=key)
    grown = streamsig.run(kind([post | {"more": 1} for post in posts]), out="run", resume=True)
    assert grown.summary.records == 400
    assert grown.pairs() == streamsig.run(corpus, out="whole", key=key).pairs()
    with pytest.raises(streamsig.InputChangedError):
        streamsig.run(kind(posts[::-1]), out="run", resume=True)


def test_a_mended_frame_goes_on(posts, words):
    frame = pandas.DataFrame(posts).assign(who="a")
    frame.loc[250, "who"] = None
    with pytest.raises(streamsig.InputError, match="251"):
        streamsig.run(frame, out="run", key="field:who", epoch="records:100")
    run = streamsig.run(frame.fillna("a"), out="run", resume=True)
    assert run.snapshot()["count"].to_pylist() == [600]


def test_a_bad_record_of_a_stream_says_where_to_go_on(posts, words):
    with pytest.raises(streamsig.InputError, match="(?s)line 101.*a resume starts with it"):
        streamsig.run(iter([*posts[:100], {"other": 1}, *posts[100:]]), out="run")
    assert streamsig.run(iter(posts[100:]), out="run", resume=True).snapshot() == words.snapshot()


def test_paths_are_never_silently_texts(corpus, caplog):
    for number, paths in enumerate([{str(corpus)}, numpy.array([str(corpus)]), pandas.Series([corpus])]):
        assert streamsig.run(paths, out=f"run-{number}").summary.records == 600
    with pytest.raises(streamsig.InputError, match="part one"):
        streamsig.run([str(corpus), "my corpus/part one"], out="mixed")
    streamsig.run(glob.iglob(str(corpus)), out="names")
    with corpus.open() as lines:
        streamsig.run(lines, out="lines")
    assert "give a list" in caplog.text and "give its path" in caplog.text


@pytest.mark.parametrize("inputs", [[], pandas.DataFrame({"text": []}), polars.DataFrame({"text": []})])
def test_no_records_are_called_so(inputs):
    with pytest.raises(streamsig.InputError, match="no record|empty") as caught:
        streamsig.run(inputs, out="run")
    assert "Arrow" not in str(caught.value)


def test_the_working_directory_may_change():
    def wandering():
        yield "a b"
        os.chdir("elsewhere")
        yield "a c"

    Path("elsewhere").mkdir()
    assert len(streamsig.run(wandering(), out="run", min_count=1).snapshot()) == 3
    assert not list(Path().iterdir())


def test_keywords_of_other_types():
    records = [{"pid": 5, "title": "One two", "body": "Three four five"}]
    run = streamsig.run(
        records, out="run", key="doc", id_field="pid", text_field=["title", "body"], lowercase=numpy.True_
    )
    assert run.clusters(keep=numpy.True_)["key"].to_pylist() == ["5"]
    assert run.match(["one two three four five"])["match"].to_pylist() == ["5"]
    for settings in [{"stopwords": ["a", "the"]}, {"encoding": "latin1"}, {"format": "text"}]:
        with pytest.raises(streamsig.UsageError):
            streamsig.run(["some words"], out="other", **settings)
