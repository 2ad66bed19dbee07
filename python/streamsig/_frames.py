"""Tables of pandas, Polars, Arrow and Hugging Face, a slice at a time.

Each slice becomes an Arrow IPC stream, so a table is read by the same rules as an Arrow file. None of these libraries is
imported here: a table of one can exist only if it is loaded already.
"""

import re
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from ._errors import InputError

_ROWS = 2048
_SURROGATES = re.compile("[\ud800-\udfff]")


def _is(value: object, module: str, *classes: str) -> bool:
    found = (getattr(sys.modules.get(module), name, None) for name in classes)
    return isinstance(value, tuple(each for each in found if isinstance(each, type)))


def _of_pandas(frame: Any) -> Iterator[Any]:
    import pyarrow

    def texts(values: Iterable[Any], missing: Iterable[bool]) -> Any:
        mended = (
            None if is_missing else _SURROGATES.sub("\ufffd", str(value))
            for value, is_missing in zip(values, missing, strict=True)
        )
        return pyarrow.array(list(mended), pyarrow.large_string())

    def convert(column: Any, kind: Any = None) -> Any:
        try:
            return pyarrow.array(column, kind, from_pandas=True)
        except (pyarrow.ArrowException, OverflowError, UnicodeError):
            # Arrow has no type for some columns, such as one of mixed values. That must not stop a run that may not read it.
            return texts(column, column.isna())

    def whole(column: Any) -> Any:
        """Strings are left to be converted by the slice. Any other column needs all its values to settle its type."""
        pandas = sys.modules["pandas"]
        if column.dtype == object and pandas.api.types.infer_dtype(column) == "string":
            return None
        return convert(column.dt.to_timestamp() if isinstance(column.dtype, pandas.PeriodDtype) else column)

    index = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(index) if index else frame
    names, columns = [str(name) for name in frame.columns], [column for _, column in frame.items()]
    converted = [whole(column) for column in columns]
    for start in range(0, len(frame), _ROWS):
        arrays = [
            convert(column.iloc[start : start + _ROWS], pyarrow.large_string())
            if array is None
            else array.slice(start, _ROWS)
            for column, array in zip(columns, converted, strict=True)
        ]
        yield pyarrow.Table.from_arrays(arrays, names)


def _of_arrow(table: Any) -> Iterator[Any]:
    import pyarrow

    reader = pyarrow.RecordBatchReader.from_stream(table)
    # A slice of a column of views would carry all of the column's text with it.
    plain = {pyarrow.string_view(): pyarrow.large_string(), pyarrow.binary_view(): pyarrow.large_binary()}
    schema = pyarrow.schema([field.with_type(plain.get(field.type, field.type)) for field in reader.schema])
    for batch in reader:
        for start in range(0, len(batch), _ROWS):
            yield batch.slice(start, _ROWS).cast(schema)


def _slices(inputs: Any, text_field: str) -> Iterator[Any] | None:
    if _is(inputs, "pandas", "DataFrame"):
        return _of_pandas(inputs)
    if _is(inputs, "polars", "DataFrame"):
        return (part.to_arrow() for part in inputs.iter_slices(_ROWS))
    if _is(inputs, "polars", "LazyFrame"):
        return (part.to_arrow() for part in inputs.collect_batches(chunk_size=_ROWS))
    if _is(inputs, "datasets", "Dataset"):
        return (part for part in inputs.with_format("arrow").iter(_ROWS))
    if _is(inputs, "pyarrow", "Array", "ChunkedArray"):
        return _of_arrow(sys.modules["pyarrow"].table({text_field: inputs}))
    is_column = _is(inputs, "pandas", "Series") or _is(inputs, "polars", "Series")
    return _of_arrow(inputs) if hasattr(inputs, "__arrow_c_stream__") and not is_column else None


def _stream(table: Any) -> bytes:
    import pyarrow

    sink = pyarrow.BufferOutputStream()
    with pyarrow.ipc.new_stream(sink, table.schema.remove_metadata()) as writer:
        writer.write(table)
    return bytes(sink.getvalue().to_pybytes())


def _streams(slices: Iterator[Any]) -> Iterator[bytes]:
    import pyarrow

    try:
        yield from (_stream(part) for part in slices if len(part) > 0)
    except (pyarrow.ArrowException, ValueError) as error:
        raise InputError(f"cannot read the table: {error}\nGive only the columns that the run needs.") from error


def streams(inputs: object, text_field: str) -> Iterator[bytes] | None:
    """An IPC stream for each slice, or None if `inputs` is no table. A lone Arrow column is named `text_field`."""
    slices = _slices(inputs, text_field)
    return None if slices is None else _streams(slices)
