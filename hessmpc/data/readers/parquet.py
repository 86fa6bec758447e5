"""Parquet files, through pyarrow."""

from typing import Any

from hessmpc.data.readers.frames import table_of
from hessmpc.data.readers.table import Table, check_shape, check_text
from hessmpc_plant.errors import InputError

SIGNATURE = b"PAR1"

_BATCH_ROWS = 4096


def read_parquet(raw: bytes) -> Table:
    """Columns of lists, records or bytes are left out."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError("is Parquet, which needs pip install 'hessmpc[parquet]'") from None
    try:
        file = pq.ParquetFile(pa.BufferReader(raw))
        meta, schema = file.metadata, file.schema_arrow
        check_shape(meta.num_rows, meta.num_columns)
        groups = [meta.row_group(index) for index in range(meta.num_row_groups)]
        chunks = [group.column(index) for group in groups for index in range(meta.num_columns)]
        check_text(sum(c.total_uncompressed_size for c in chunks if "BYTE" in c.physical_type))
        names = [each.name for each in schema if not _is_opaque(each.type)]
        # Repeated text stays a dictionary until its full size is known.
        repeated = {c.path_in_schema for c in chunks if c.has_dictionary_page} & set(names)
        file = pq.ParquetFile(pa.BufferReader(raw), read_dictionary=list(repeated))
        batches, text_bytes = [], 0
        for batch in file.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
            text_bytes += sum(map(_text_bytes, batch.columns))
            check_text(text_bytes)
            batches.append(batch)
        if not batches:
            raise InputError("has no data: it holds no row")
        return table_of(pa.Table.from_batches(batches).to_pandas(use_threads=False))
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError) as error:
        raise InputError(f"is a damaged Parquet file ({str(error)[:100]})") from None


def _is_opaque(kind: Any) -> bool:
    return bool(kind.num_fields) or "binary" in str(kind)


def _text_bytes(array: Any) -> int:
    import pyarrow.compute as pc

    if "string" not in str(array.type):
        return 0
    if not hasattr(array, "dictionary"):
        return int(array.nbytes)
    return int(pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0)
