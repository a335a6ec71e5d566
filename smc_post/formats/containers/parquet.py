"""Parquet tables."""

from smc_post.errors import import_extra
from smc_post.formats.containers.frames import from_frame
from smc_post.formats.options import reading
from smc_post.formats.records import Files, Format
from smc_post.formats.source import Source
from smc_post.formats.table import Table


def read(source: Source) -> Table:
    path, options = source.path, source.options
    parquet = import_extra("pyarrow.parquet", "parquet", "Reading Parquet")
    with reading(path, "Parquet"), path.open("rb") as file:
        stored = parquet.ParquetFile(file)
        n_bytes = 0
        for group in map(stored.metadata.row_group, range(stored.metadata.num_row_groups)):
            for column in map(group.column, range(group.num_columns)):
                n_bytes += max(8 * column.num_values, 8 * group.num_rows, column.total_uncompressed_size)
        options.check_size(path, n_bytes, f"its {stored.metadata.num_rows} rows")
        frame = stored.read(use_threads=False).to_pandas()
    return from_frame(frame, f"'{path}'")


FORMAT = Format("parquet", files=Files(("parquet",), read, generic=True))
