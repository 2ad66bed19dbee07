"""The Python module beside the command, each timed as a whole process."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from .corpus import Corpus
from .measure import Bench, Row, Timing, timed, times

SCRIPT = "import streamsig, sys; streamsig.run({inputs}, out=sys.argv[2], workers=int(sys.argv[3]), search='none')"
INPUTS = {"paths": "[sys.argv[1]]", "an iterable of texts": "open(sys.argv[1], encoding='utf-8')"}


def measure(bench: Bench, corpus: Corpus) -> Iterator[Row]:
    text, out = corpus.repeated(corpus.copies(bench.options.tokens)), bench.work / "module"

    def module(inputs: str) -> Timing:
        shutil.rmtree(out, ignore_errors=True)
        call = [sys.executable, "-c", SCRIPT.format(inputs=inputs), str(text), str(out), str(bench.threads)]
        return timed(partial(subprocess.run, call, check=True))

    command = partial(bench.job, "module", "run", text, "--workers", bench.threads, "--search", "none")
    took = bench.medians(command=command, **{name: partial(module, inputs) for name, inputs in INPUTS.items()})
    theirs = took.pop("command").seconds
    for name, ours in took.items():
        beside = f"the command, {theirs:.1f} s"
        yield Row(
            f"the module, from {name}", f"{ours.seconds:.1f} s", beside, f"{times(theirs / ours.seconds)} as fast"
        )
