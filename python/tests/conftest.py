"""The tests run against the installed package and its command. `.ci/python` builds and installs it."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import streamsig

COMMAND = str(Path(sys.executable).with_name("streamsig"))


def _command(*arguments):
    done = subprocess.run([COMMAND, *map(str, arguments)], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="session")
def command():
    return _command


@pytest.fixture(scope="session")
def printed():
    """The rows that a command prints."""
    return lambda *arguments: [json.loads(line) for line in _command(*arguments, "--format", "jsonl").splitlines()]


@pytest.fixture(scope="session")
def corpus(tmp_path_factory):
    path = tmp_path_factory.mktemp("corpus") / "posts.jsonl"
    _command("generate", "--documents", 600, "--duplicates", 0.1, "--months", 4, "--format", "jsonl", "--out", path)
    return path


@pytest.fixture(scope="session")
def posts(corpus):
    return [json.loads(line) for line in corpus.read_text().splitlines()]


@pytest.fixture(scope="session")
def words(corpus):
    return streamsig.run(corpus, out=corpus.with_name("words"), time_field="date", epoch="month", keep_sums=True)


@pytest.fixture(scope="session")
def documents(corpus):
    return streamsig.run([str(corpus)], out=corpus.with_name("documents"), key="doc", time_field="date", epoch="month")


@pytest.fixture(autouse=True, scope="session")
def _hears_ctrl_c():
    """A shell starts its background jobs with SIGINT ignored, and Python leaves it so."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
