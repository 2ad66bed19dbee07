"""Times whole processes, and takes medians over turns so that a slow minute hits all sides alike."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple


class Row(NamedTuple):
    what: str
    measured: str
    beside: str = ""
    ratio: str = ""


@dataclass
class Timing:
    seconds: float
    megabytes: float = 0.0
    #: The closing summary of a run, or whatever a peer has to tell.
    facts: Any = None

    def stage(self, name: str) -> float:
        return self.facts["stage_seconds"][name]

    def rate(self) -> float:
        return self.facts["tokens"] / self.seconds


def times(ratio: float) -> str:
    return f"{ratio:.3g}×"


def per_second(rate: float) -> str:
    return f"{rate / 1e6:.3g}M tokens/s"


def timed(work: Callable[[], Any]) -> Timing:
    began = time.perf_counter()
    facts = work()
    return Timing(time.perf_counter() - began, facts=facts)


# A child's peak memory starts at its parent's, so a small parent stands between this process and the command.
SPAWN = """
import os, sys, time
began = time.perf_counter()
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet), 0)
print(time.perf_counter() - began, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)
sys.exit(status != 0)
"""


class Bench:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.threads: int = options.threads
        self.work: Path = options.work
        self.work.mkdir(parents=True, exist_ok=True)

    def baseline(self) -> "Bench":
        """The same bench for the build that --baseline names, with a folder of its own."""
        other = {"binary": self.options.baseline, "work": self.work / "baseline"}
        return Bench(argparse.Namespace(**vars(self.options) | other))

    def command(self, *arguments: object, kernel: str = "", stdin: IO[bytes] | None = None) -> Timing:
        """Runs streamsig. The facts are what it wrote to standard error."""
        line = [str(part) for part in (self.options.binary, *arguments)]
        environment = os.environ | ({"STREAMSIG_KERNEL": kernel} if kernel else {})
        spawn = [sys.executable, "-SI", "-c", SPAWN, *line]
        done = subprocess.run(spawn, env=environment, stdin=stdin, capture_output=True, text=True)
        if done.returncode != 0:
            sys.exit(f"{' '.join(line)} failed:\n{done.stderr}")
        return Timing(*map(float, done.stdout.split()), facts=done.stderr)

    def job(self, name: str, *arguments: object, **how: Any) -> Timing:
        """Times `run` or `merge` into the folder `name`, which is emptied first."""
        shutil.rmtree(self.work / name, ignore_errors=True)
        os.sync()
        timing = self.command(*arguments, "--out", self.work / name, "--log-format", "json", **how)
        events = [json.loads(line) for line in timing.facts.splitlines()]
        timing.facts = next(event for event in events if event["event"] == "summary")
        return timing

    def piped_job(self, name: str, files: list[Path], *arguments: object) -> Timing:
        with subprocess.Popen(["cat", *files], stdout=subprocess.PIPE) as source:
            return self.job(name, *arguments, stdin=source.stdout)

    def manifests(self, name: str) -> list[dict[str, Any]]:
        return [json.loads(path.read_text()) for path in sorted((self.work / name).glob("epochs/*/manifest.json"))]

    def table(self, name: str, file: str, epoch: int = -1) -> Any:
        """A Parquet file of one of the run's epochs."""
        import pyarrow.parquet

        return pyarrow.parquet.read_table(sorted((self.work / name / "epochs").iterdir())[epoch] / f"{file}.parquet")

    def generated(self, name: str, *arguments: object) -> Path:
        path = self.work / name
        if not path.exists():
            self.command("generate", *arguments, "--out", path.with_stem("unfinished"))
            path.with_stem("unfinished").rename(path)
        return path

    def medians(self, **sides: Callable[[], Timing]) -> dict[str, Timing]:
        turns = [{name: side() for name, side in sides.items()} for _ in range(self.options.repeats)]
        return {
            name: sorted((turn[name] for turn in turns), key=lambda timing: timing.seconds)[len(turns) // 2]
            for name in sides
        }
