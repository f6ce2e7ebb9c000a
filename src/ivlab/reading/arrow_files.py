"""Parquet and Feather files, which Arrow reads.

Both can hold a vast table in a few kilobytes, so what they unpack to is measured before or while
they are read.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ivlab.reading import kinds
from ivlab.reading.numerals import EXACT_INTEGER_LIMIT
from ivlab.reading.options import ReadOptions
from ivlab.reading.typed import with_blank_columns

# The rows of text that are measured at a time: as codes into a dictionary, or else spelt out.
CODED_BATCH_ROWS = 2**20
SPELT_BATCH_ROWS = 256
BYTES_PER_VALUE = 8


def read_parquet(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Read the needed columns, once they are known to fit within the limits."""
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        names = file.schema_arrow.names
        selected = _columns_to_read(file.schema_arrow, options)
        kinds.check_cells(file.metadata.num_rows, len(selected))

        n_bytes = 0
        for piece_bytes in _unpacked_sizes(path, selected):
            n_bytes += piece_bytes
            kinds.check_size(n_bytes, "Parquet", "unpacks to at least")

        table = file.read(None if selected == names else list(dict.fromkeys(selected)))
    return _to_frame(table, names)


def _unpacked_sizes(path: Path, selected: list[str]) -> Iterator[int]:
    """The bytes that the selected columns of a Parquet file will take, a piece at a time.

    The size that the file declares counts a repeated text once, so text has to be measured.
    """
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        metadata = file.metadata
        fields = [column_path[0] for column_path in file.reader.column_paths]
        categorical = {field.name for field in file.schema_arrow if _is_dictionary(field)}

    for position, field in enumerate(fields):  # a nested field is stored as several columns
        if field not in selected:
            continue
        column = metadata.schema.column(position)
        chunks = [metadata.row_group(i).column(position) for i in range(metadata.num_row_groups)]
        n_values = sum(chunk.num_values for chunk in chunks)
        declared_bytes = sum(chunk.total_uncompressed_size for chunk in chunks)

        if column.physical_type != "BYTE_ARRAY" or field in categorical:
            yield max(declared_bytes, n_values * max(column.length, BYTES_PER_VALUE))
            continue

        kinds.check_size(max(declared_bytes, n_values * BYTES_PER_VALUE), "Parquet", "unpacks to")

        # Codes are measured without spelling them out, but Arrow gives none for a DELTA encoding.
        has_dictionary = any(chunk.has_dictionary_page for chunk in chunks)
        has_deltas = any("DELTA" in " ".join(chunk.encodings) for chunk in chunks)
        is_coded = has_dictionary and not has_deltas
        with pq.ParquetFile(path, read_dictionary=[column.path] if is_coded else None) as file:
            n_rows = CODED_BATCH_ROWS if is_coded else SPELT_BATCH_ROWS
            for batch in file.iter_batches(n_rows, columns=[column.path], use_threads=False):
                yield _spelt_out_bytes(batch.column(0))


def _is_dictionary(values: pa.Field | pa.Array) -> bool:
    return pa.types.is_dictionary(values.type)


def _spelt_out_bytes(values: pa.Array) -> int:
    """The size of an array, once each code in it has been replaced by its text."""
    if _is_dictionary(values):
        lengths = pc.binary_length(values.dictionary).take(values.indices)
        return pc.sum(lengths, min_count=0).as_py()
    if pa.types.is_struct(values.type):
        return sum(_spelt_out_bytes(field) for field in values.flatten())
    if pa.types.is_nested(values.type):
        return _spelt_out_bytes(values.values)
    return values.nbytes


def read_feather(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Read the needed columns a batch at a time, and stop as soon as they pass a limit."""
    if kinds.head_of(path).startswith(kinds.FEATHER_VERSION_1):  # which is never compressed
        from pyarrow import feather

        with warnings.catch_warnings(action="ignore"):  # that the version is old
            table = feather.read_table(path, memory_map=False)
        return _to_frame(table, table.column_names)

    with pa.OSFile(str(path)) as source:
        schema = pa.ipc.open_file(source).schema
        selected = _columns_to_read(schema, options)
        positions = [position for position, name in enumerate(schema.names) if name in selected]
        file = pa.ipc.open_file(source, options=pa.ipc.IpcReadOptions(included_fields=positions))

        batches = []
        n_rows = 0
        n_bytes = 0
        for number in range(file.num_record_batches):
            batch = file.get_batch(number)
            n_rows += batch.num_rows
            n_bytes += batch.nbytes
            kinds.check_cells(n_rows, len(selected))
            kinds.check_size(n_bytes, "Feather", "unpacks to at least")
            batches.append(batch)

        return _to_frame(pa.Table.from_batches(batches, file.schema), schema.names)


def _columns_to_read(schema: pa.Schema, options: ReadOptions) -> list[str]:
    """The needed columns and any index that pandas saved. One at least, to give the row count."""
    index_names = (schema.pandas_metadata or {}).get("index_columns", [])
    wanted = options.columns_to_read(schema.names) or schema.names[:1]
    return [name for name in schema.names if name in wanted or name in index_names]


def _to_frame(table: pa.Table, all_names: list[str]) -> pd.DataFrame:
    """Convert what was read of a file with `all_names`. A named index becomes columns."""
    names = table.column_names
    if len(set(names)) == len(names):
        frame = _with_index_as_columns(table.to_pandas())
    else:  # Arrow would give one type to all the columns of a name
        positions = [str(position) for position in range(len(names))]
        frame = table.rename_columns(positions).to_pandas().set_axis(names, axis=1)

    nullable_types = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if list(frame).count(name) == 1 and _loses_digits(column):
            frame[name] = column.to_pandas(types_mapper=nullable_types.get).array

    unread = [name for name in all_names if name not in table.column_names]
    return with_blank_columns(frame, unread)


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Make columns of a named index, except of the levels that a column already repeats."""
    if not any(frame.index.names):
        return frame.reset_index(drop=True)

    repeated_levels = [
        level
        for level, name in enumerate(frame.index.names)
        if list(frame).count(name) == 1
        and frame.index.get_level_values(level).equals(pd.Index(frame[name]))
    ]
    if repeated_levels:
        frame = frame.reset_index(repeated_levels, drop=True)
    return frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)


def _loses_digits(column: pa.ChunkedArray) -> bool:
    """Whether these are long integers with gaps, which `to_pandas` would round to floats."""
    if not (pa.types.is_integer(column.type) and 0 < column.null_count < len(column)):
        return False
    extremes = pc.min_max(column).as_py()
    return max(-extremes["min"], extremes["max"]) >= EXACT_INTEGER_LIMIT
