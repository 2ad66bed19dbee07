"""Stops, errors, notices, progress and the command."""

import itertools
import logging
import os
import pty
import signal
import subprocess
import sys
import termios
import threading
import time
from pathlib import Path

import jupyter_client.manager
import pytest

import streamsig

SLOW_RUN = (
    "import streamsig, time\nstreamsig.run((time.sleep(0.01) or 'a few words' for _ in range(120)), out='slow')\n"
)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_an_exception_in_the_iterable_comes_back_and_nothing_is_lost(posts, words):
    failure = ZeroDivisionError("mine")

    def failing():
        yield from posts[:250]
        raise failure

    with pytest.raises(ZeroDivisionError) as caught:
        streamsig.run(failing(), out="run")
    assert caught.value is failure
    assert len(streamsig.open("run").epochs()) == 0
    assert streamsig.run(posts[250:], out="run", resume=True).snapshot() == words.snapshot()


def test_ctrl_c_keeps_every_record_that_was_taken():
    # These iterators run no Python code, which would look for the signal by itself.
    numbers = itertools.count()
    texts = map("a b{:.0s}".format, map(str, numbers))
    threading.Timer(0.7, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        streamsig.run(texts, out="run")
    run = streamsig.run(["a b"], out="run", resume=True, min_count=1)
    assert run.snapshot()["count"].to_pylist() == [next(numbers) + 1] * 2


def test_ctrl_c_while_a_record_is_encoded_keeps_it():
    class Interrupting:
        has_interrupted = False

        def __str__(self):
            if not self.has_interrupted:
                self.has_interrupted = True
                raise KeyboardInterrupt
            return "a b"

    with pytest.raises(KeyboardInterrupt):
        streamsig.run(iter(["a b", {"text": Interrupting()}, "never taken"]), out="run")
    assert streamsig.run(out="run", resume=True, min_count=1).snapshot()["count"].to_pylist() == [2, 2]


def test_other_threads_run_and_ctrl_c_ends_a_followed_file(corpus, words):
    def interrupt():
        wait_until(Path("run/epochs/000000/manifest.json").exists)
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        streamsig.run(corpus, out="run", follow=True, epoch="records:400")
    assert streamsig.run(corpus, out="run", resume=True).snapshot() == words.snapshot()


def test_a_job_that_cannot_start_takes_no_record(words):
    texts = iter(["the first", "the second"])
    with pytest.raises(streamsig.ExistsError):
        streamsig.run(texts, out=words.folder)
    assert next(texts) == "the first"


def test_errors_have_classes(words, documents, corpus):
    Path("bad.jsonl").write_text('{"text": "good"}\n{"text": oops}\n')
    for kind, words_in_it, call in [
        (streamsig.InputError, "bad.jsonl, line 2", lambda: streamsig.run("bad.jsonl", out="bad")),
        (streamsig.UsageError, "multiple of 8", lambda: streamsig.run(corpus, out="run", bits=7)),
        (streamsig.UsageError, "meaning", lambda: streamsig.run(corpus, out="run", job="meening")),
        (streamsig.UsageError, "workers", lambda: streamsig.run(corpus, out="run", processes=2)),
        (streamsig.UsageError, "cannot be used with", lambda: documents.clusters(keep=True, drop=True)),
        (streamsig.UsageError, "no drift", documents.drift),
        (streamsig.UsageError, "asymmetric", lambda: words.similar("a", estimator="best")),
        (streamsig.NotFoundError, "nowhere", lambda: streamsig.open("nowhere")),
        (streamsig.NotFoundError, "-absent", lambda: words.similar("-absent")),
        (streamsig.NotFoundError, "-absent", lambda: words.drift("-absent")),
        (streamsig.NotFoundError, "99", lambda: words.pairs(99)),
        (streamsig.KeywordError, "did you mean 'min_count'", lambda: streamsig.run(corpus, out="run", mincount=1)),
        (streamsig.KeywordError, "did you mean 'from_'", lambda: words.drift(**{"from": 1})),
        (streamsig.KeywordError, "did you mean 'epoch'", lambda: words.pairs(epochs=1)),
    ]:
        with pytest.raises(kind, match=words_in_it):
            call()


def test_a_damaged_file_is_an_error_of_its_own(corpus):
    run = streamsig.run(corpus, out="run")
    Path("run/epochs/000000/pairs.parquet").write_bytes(b"PAR1")
    with pytest.raises(streamsig.DamagedError):
        run.pairs()


def test_notices_go_to_logging_and_nothing_is_printed(caplog, capfd):
    Path("bad.jsonl").write_text('{"text": "good words"}\n{"text": oops}\n')
    with caplog.at_level(logging.INFO, "streamsig"):
        run = streamsig.run("bad.jsonl", out="run", on_bad_record="skip", search="none", exclude=["a", "b"])
        run.pairs()
    warnings = [record.message for record in caplog.records if record.levelno == logging.WARNING]
    assert "malformed records: 1" in warnings
    assert any("has no pairs" in warning for warning in warnings)
    assert any(record.message.startswith("Published epoch 0") for record in caplog.records)
    assert run.settings["exclude"] == ["a", "b"]
    assert capfd.readouterr() == ("", "")


def test_progress_shows_on_a_terminal():
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    subprocess.run([sys.executable, "-c", SLOW_RUN], stderr=theirs, check=True)
    assert b" tokens" in os.read(ours, 1 << 16)


def test_progress_shows_in_a_notebook():
    shown = []
    with jupyter_client.manager.run_kernel(cwd=os.getcwd()) as kernel:
        reply = kernel.execute_interactive(
            SLOW_RUN, output_hook=lambda message: shown.append(message["content"]), timeout=60
        )
    assert reply["content"]["status"] == "ok"
    assert any(" tokens" in content.get("text", "") for content in shown)


def test_the_typed_keywords_are_the_flags():
    flags = {name.replace("-", "_") for name in streamsig._core.setting_names()}
    assert set(streamsig.Settings.__annotations__) == flags - {"out", "processes", "metrics", "log_format"}


def test_the_command_starts_copies_of_itself(corpus, words, command):
    command("run", corpus, "--processes", 2, "--out", "script")
    subprocess.run(
        [sys.executable, "-m", "streamsig", "run", corpus, "--processes", "2", "--out", "module"], check=True
    )
    assert streamsig.open("script").pairs() == streamsig.open("module").pairs() == words.pairs()
    assert command("--version").split() == ["streamsig", streamsig.__version__]


def test_the_command_has_its_exit_codes_and_signals(corpus):
    call = [sys.executable, "-m", "streamsig"]
    assert subprocess.run([*call, "info", "nowhere"], check=False).returncode == 1
    assert subprocess.run([*call, "run", "--bitz"], check=False).returncode == 2
    with subprocess.Popen([*call, "run", corpus, "--follow", "--epoch", "records:400", "--out", "run"]) as running:
        wait_until(Path("run/epochs/000000/manifest.json").exists)
        running.send_signal(signal.SIGINT)
    assert running.returncode == 0
