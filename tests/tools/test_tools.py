"""What pyarrow, pandas, Polars, DuckDB and `datasets` write is read as they read it, and they read what is written."""

import datetime
import decimal
import json
import os
import shutil
import subprocess
import uuid

import datasets
import duckdb
import pandas
import polars
import pyarrow
import pyarrow.csv
import pyarrow.dataset
import pyarrow.feather
import pyarrow.parquet
import pytest

BINARY = os.path.abspath(os.environ.get("STREAMSIG", "target/debug/streamsig"))
TEXTS = ['She said "sail", and left', "two\nlines, and a\ttab", "back\\slash café 東京", None, "  padded ", '"', "the end"]
ROWS = [
    {
        "id": f"r{at}",
        "who": ["ann", "bob"][at % 2],
        "when": datetime.datetime(1965 + 2 * (at % 9), 3, 5, 14, 7),
        "text": TEXTS[at % 7] and f"{TEXTS[at % 7]} w{at}",
    }
    for at in range(700)
]
TABLE = pyarrow.Table.from_pylist(ROWS)


def streamsig(*arguments):
    done = subprocess.run([BINARY, *map(str, arguments)], capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def result(path, *flags):
    out = path.parent / "run"
    shutil.rmtree(out, ignore_errors=True)
    streamsig("run", path, "--search", "none", "--min-count", 1, "--out", out, *flags)
    epochs = [epoch["label"] for epoch in json.loads(streamsig("info", out, "--json"))["epochs"]]
    return epochs, streamsig("export", out, "--format", "jsonl")


def plain(folder, rows):
    path = folder / "plain.jsonl"
    path.write_text("".join(json.dumps(row, default=str) + "\n" for row in rows))
    return path


def sql(options):
    return lambda path: duckdb.from_arrow(TABLE).query("rows", f"copy rows to '{path}' ({options})")


def saved_with_cache(path):
    datasets.DatasetDict(train=datasets.Dataset(TABLE)).save_to_disk(path, num_shards={"train": 3})
    datasets.load_from_disk(path)["train"].map(lambda row: row)


FRAME, POLARS = TABLE.to_pandas(), polars.from_arrow(TABLE)
CATEGORIES = POLARS.with_columns(polars.col("who").cast(polars.Categorical))
WRITERS = {
    "pyarrow.parquet": lambda path: pyarrow.parquet.write_table(TABLE, path, row_group_size=99, write_page_checksum=True),
    "int96.parquet": lambda path: pyarrow.parquet.write_table(TABLE, path, use_deprecated_int96_timestamps=True),
    "pyarrow.feather": lambda path: pyarrow.feather.write_feather(TABLE, path, chunksize=99),
    "pyarrow.csv": lambda path: pyarrow.csv.write_csv(TABLE, path),
    "pyarrow-hive": lambda path: pyarrow.parquet.write_to_dataset(TABLE, path, partition_cols=["who"]),
    "pandas.csv.zip": FRAME.to_csv,
    "pandas.tsv.tar.gz": lambda path: FRAME.to_csv(path, sep="\t", index=False),
    "pandas-escaped.csv": lambda path: FRAME.to_csv(path, doublequote=False, escapechar="\\", quoting=1),
    "pandas.jsonl": lambda path: FRAME.to_json(path, orient="records", lines=True, date_format="iso"),
    "pandas.json": lambda path: FRAME.to_json(path, orient="records", date_format="epoch"),
    "pandas.parquet": FRAME.astype({"who": "category"}).to_parquet,
    "pandas.feather": FRAME.astype({"who": "category"}).to_feather,
    "polars.arrow": CATEGORIES.write_ipc,
    "polars-sunk.arrow": lambda path: CATEGORIES.lazy().sink_ipc(path, compression="zstd"),
    "polars.arrows": CATEGORIES.write_ipc_stream,
    "polars.parquet": CATEGORIES.write_parquet,
    "polars.csv": POLARS.write_csv,
    "polars.ndjson": POLARS.write_ndjson,
    "duckdb.parquet": sql("format parquet, parquet_version v2"),
    "duckdb.csv": sql("format csv"),
    "duckdb.json": sql("format json"),
    "duckdb-hive": sql('format parquet, partition_by (who, "when")'),
    "datasets": saved_with_cache,
    "datasets.jsonl": lambda path: datasets.Dataset(TABLE).to_json(path),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", WRITERS)
def test_every_writer_gives_one_export(tmp_path, name):
    WRITERS[name](tmp_path / name)
    for flags in (["--key", "doc"], ["--key", "field:who", "--time-field", "when", "--epoch", "year"]):
        assert result(tmp_path / name, *flags) == result(plain(tmp_path, ROWS), *flags)


def write_both(folder, table):
    pyarrow.parquet.write_table(table, folder / "a.parquet", data_page_size=200)
    pyarrow.feather.write_feather(table, folder / "a.arrow")
    return [folder / "a.parquet", folder / "a.arrow"]


@pytest.mark.parametrize("field", ["chat.*.content", "chat.1.content", "grid.*.*", "grid.*.1", "no|chat.2.content|id"])
def test_lists_are_read_as_in_json(tmp_path, field):
    def row(at):
        chat = [{"role": "a", "content": None if at % 5 == turn else f"w{at} t{turn}"} for turn in range(2 + at % 3)]
        return {"id": f"r{at}", "chat": chat, "grid": [[f"a{at}", "b"], [], ["c", f"d{at}", None]][: at % 4]}

    rows, flags = [row(at) for at in range(700)], ["--key", "doc", "--text-field", field]
    table, expected = pyarrow.Table.from_pylist(rows), result(plain(tmp_path, rows), *flags)
    duckdb.from_arrow(table).write_parquet(str(tmp_path / "duckdb.parquet"))
    polars.from_arrow(table).write_ipc(tmp_path / "polars.arrow")
    for path in [*write_both(tmp_path, table), tmp_path / "duckdb.parquet", tmp_path / "polars.arrow"]:
        assert result(path, *flags) == expected, path.name


@pytest.mark.parametrize(
    "kind, values, keys",
    [
        (pyarrow.binary(), [b"\0\1", b"\1\0"], ["0001", "0100"]),
        (pyarrow.uint64(), [1, 2**64 - 1], ["1", "18446744073709551615"]),
        (pyarrow.float16(), [0.5, 1.5], ["0.5", "1.5"]),
        (pyarrow.decimal256(60, 2), [decimal.Decimal("-0.05"), decimal.Decimal(10**50)], ["-0.05", f"{10**50}.00"]),
        (pyarrow.timestamp("ns"), [-1, 1], ["1969-12-31T23:59:59.999999999Z", "1970-01-01T00:00:00.000000001Z"]),
        (pyarrow.time64("us"), [1, 3_600_000_000], ["00:00:00.000001", "01:00:00"]),
        (pyarrow.bool_(), [False, True], ["false", "true"]),
        (pyarrow.uuid(), [uuid.UUID(int=n).bytes for n in (1, 2)], [str(uuid.UUID(int=n)) for n in (1, 2)]),
    ],
    ids=str,
)
def test_every_type_gives_readable_keys(tmp_path, kind, values, keys):
    for path in write_both(tmp_path, pyarrow.table({"key": pyarrow.array(values, kind), "text": ["a", "b"]})):
        assert [json.loads(line)["key"] for line in result(path, "--key", "field:key")[1].splitlines()] == keys


def test_a_cleaned_table_keeps_its_types(tmp_path):
    table = TABLE.append_column("tags", pyarrow.array([[1, 2]] * len(ROWS))).slice(0, 3)
    table = table.set_column(1, "who", table["who"].dictionary_encode())
    for path in write_both(tmp_path, pyarrow.concat_tables([table, table.slice(1, 1)])):
        read = pyarrow.parquet.read_table if path.suffix == ".parquet" else pyarrow.feather.read_table
        run = tmp_path / path.suffix[1:]
        streamsig("run", path, "--key", "doc", "--out", run)
        streamsig("clean", run, "--out", f"{run}-clean")
        streamsig("clean", run, "--annotate", "--out", f"{run}-noted")
        cleaned = read(f"{run}-clean/{path.name}")
        assert (cleaned.schema, cleaned.to_pylist()) == (read(path).schema, table.to_pylist())
        assert read(f"{run}-noted/{path.name}")["streamsig_verdict"].to_pylist() == ["keep"] * 3 + ["drop"]


AWKWARD = ['"', '"a', 'a"', 'a"b', "'", "'a", "'a'", "a,b", "a;b", "a|b", "#a", "a\tb", "a\nb", "\\", '\\"', "a\\", "=1"]


@pytest.mark.parametrize("form", ["tsv", "csv"])
@pytest.mark.parametrize(
    "keys",
    [AWKWARD, *([key, "x", "y"] for key in AWKWARD), ["'a", "b'", "c"], [f"k{n}" for n in range(30_000)] + ['z"', "z;z"]],
    ids=lambda keys: repr(keys[:3]),
)
def test_every_row_is_read_at_default_settings(tmp_path, form, keys):
    keys = keys + ["z,z"] * (form == "csv")
    source = plain(tmp_path, [{"id": key, "text": "a b c d"} for key in keys])
    streamsig("run", source, "--key", "doc", "--out", tmp_path / "run")
    path, separator = tmp_path / f"rows.{form}", "\t" if form == "tsv" else ","
    for command, *flags in (["export"], ["pairs"], ["clusters", "--drop"]):
        path.write_text(streamsig(command, tmp_path / "run", *flags, "--format", form))
        rows = [json.loads(line) for line in streamsig(command, tmp_path / "run", *flags, "--format", "jsonl").splitlines()]
        # One column has no tab by which DuckDB could tell the delimiter, so it may take a key's comma. The manual says so.
        needs_delimiter = form == "tsv" and len(rows[0]) == 1 and keys == AWKWARD
        table = duckdb.read_csv(path, delimiter="\t") if needs_delimiter else duckdb.sql(f"from '{path}'")
        shapes = {
            "pandas": pandas.read_csv(path, sep=separator).shape,
            "polars": polars.read_csv(path, separator=separator).shape,
            "duckdb": table.df().shape,
        }
        assert shapes == dict.fromkeys(shapes, (len(rows), len(rows[0]))), command
