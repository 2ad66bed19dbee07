"""The keywords of `run`."""

from collections.abc import Sequence
from typing import TypedDict

from ._keywords import PathName


class Settings(TypedDict, total=False):
    """Each is a flag of `streamsig run --help`, with `_` for `-`. `None` leaves one as the job or the default has it."""

    job: PathName | None

    # Reading
    format: str | None
    encoding: str | None
    include: str | Sequence[str] | None
    exclude: str | Sequence[str] | None
    text_field: str | Sequence[str] | None
    id_field: str | None
    time_field: str | None
    time_format: str | None
    doc_types: str | Sequence[str] | None
    text_record: str | None
    weight_decimals: int | None
    on_bad_record: str | None
    max_record_bytes: int | None

    # Keys and features
    key: str | None
    features: str | None
    tokenizer: str | None
    lowercase: bool | None
    normalize: bool | None
    count_repeats: bool | None
    stopwords: PathName | None
    stop_commonest: int | None
    keys: PathName | None
    passage: int | None

    # Signatures
    bits: int | None
    seed: int | None
    pool_size: int | None
    counters: str | None
    projection: str | None
    weights: str | None
    dimensions: int | None
    contexts: int | None
    weights_from: PathName | None
    reference: PathName | None
    reference_tokens: int | None
    keep_vectors: bool | None

    # Epochs
    epoch: str | None
    decay: float | None
    forget_below: float | None
    min_count: float | None
    keep_epochs: int | None
    store: str | None
    keep_sums: bool | None

    # Pairs
    top: int | None
    jaccard: float | None
    threshold: float | None
    search: str | None
    rank: str | None
    recall: float | None
    permutations: int | None
    beam: int | None
    bands: int | None
    band_length: int | None
    family: str | None
    interval_width: float | None
    clusters: bool | None

    # Running
    resume: bool | None
    follow: bool | None
    retire: PathName | Sequence[PathName] | None
    publish: str | None
    kafka_config: PathName | None
    workers: int | None
    checkpoint_every: str | None
    quiet: bool | None

    # Clusters of processes
    hosts: PathName | None
    process: int | None
    secret_file: PathName | None
    connect_timeout: str | None
    peer_timeout: str | None
