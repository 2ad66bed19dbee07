"""Measures streamsig beside its peers, in turns on this machine, and prints a Markdown table for each part."""

import argparse
import os
import platform
from pathlib import Path

from . import baseline, cleaning, documents, ingest, main_path, meaning, module, readers, replay, scale, search, synonyms
from .corpus import Corpus
from .measure import Bench

PARTS = {
    "main": main_path.measure,
    "large": main_path.measure_large,
    "encryption": main_path.measure_encryption,
    "ingest": ingest.measure,
    "readers": readers.measure,
    "module": module.measure,
    "scan": search.measure_scan,
    "epochs": search.measure_epochs,
    "scale": scale.measure,
    "synonyms": synonyms.measure,
    "meaning": meaning.measure,
    "duplicates": documents.measure_peers,
    "cleaning": cleaning.measure,
    "replay": replay.measure,
    "months": replay.measure_newswire,
    "live": replay.measure_live,
    "baseline": baseline.measure,
}
NEED_A_BASELINE = {"main", "large", "readers", "cleaning", "replay", "months", "baseline"}


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    parser.add_argument("corpus", nargs="+", type=Path, help="plain or gzipped UTF-8 text: files, or folders of them")
    parser.add_argument("--only", nargs="+", choices=PARTS, help="the parts to run")
    parser.add_argument("--baseline", type=Path, help="the binary of another build, such as the last release")
    parser.add_argument("--repeats", type=int, default=3, help="the turns of which the median is taken")
    parser.add_argument("--threads", type=int, default=2, help="for the parts that compare whole tools")
    parser.add_argument("--tokens", type=float, default=100e6, help="the corpus is repeated to this many tokens")
    parser.add_argument("--generated", type=float, default=773e6, help="the tokens of the generated corpus")
    parser.add_argument("--ratings", type=Path, nargs="+", default=[], help="files with two words and their similarity on each line")
    parser.add_argument("--newswire", type=Path, nargs="+", default=[], help="SGML whose <BODY> or <TEXT> elements are deduplicated")
    parser.add_argument("--mail", type=Path, nargs="+", default=[], help="folders with one raw message in each file")
    parser.add_argument("--citations", type=Path, nargs="+", default=[], help="JSON Lines with `text`, and a `work` that duplicates share")
    parser.add_argument("--documents", type=float, default=5e6, help="the most generated documents; each takes 2.5 kB of disk")
    parser.add_argument("--work", type=Path, required=True, help="a folder with 8 GB free; prepared corpora stay there")
    parser.add_argument("--binary", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--plain", type=Path, required=True, help=argparse.SUPPRESS)
    options = parser.parse_args()
    possible = [name for name in PARTS if options.baseline or name not in NEED_A_BASELINE]
    options.only = options.only or possible
    for name in set(options.only) - set(possible):
        parser.error(f"the part {name} needs --baseline")
    for path in filter(None, [*options.corpus, *options.newswire, *options.ratings, *options.mail, *options.citations, options.baseline]):
        if not path.exists():
            parser.error(f"{path} does not exist")
    return options


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine())


def main() -> None:
    options = arguments()
    bench, corpus = Bench(options), Corpus(options.corpus, options.work)
    print(f"{processor()}, {os.cpu_count()} cores; medians of {options.repeats} turns")
    for name in options.only:
        print(f"\n### {name}\n\n| what | measured | beside | ratio |\n| --- | --- | --- | --- |", flush=True)
        for row in PARTS[name](bench, corpus):
            print("| " + " | ".join(row) + " |", flush=True)


main()
