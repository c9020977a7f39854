"""Writes the Parquet samples in this folder: one made-up table, as each common tool saves it."""

import datetime
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

here = Path(__file__).parent
rows = {
    "Name": ["a", "b", "a"] * 100,
    "x": [1.5, None, -2.25] * 100,
    "n": list(range(300)),
    "flag": [True, False, True] * 100,
}
table = pa.table(rows)

pd.DataFrame(rows).astype({"Name": "category"}).to_parquet(here / "pandas.parquet")
pl.DataFrame(rows).write_parquet(here / "polars.parquet")
duckdb.from_arrow(table).write_parquet(str(here / "duckdb.parquet"))
for codec in ["gzip", "brotli", "lz4", "zstd"]:
    pq.write_table(table, here / f"{codec}.parquet", compression=codec, data_page_version="2.0", row_group_size=200)

awkward = pa.table({"id": [2**53 + 1], "day": [datetime.date(2020, 1, 2)], "nested": [[1, 2]], "far": [3.0]})
schema = awkward.schema.set(3, pa.field("far", pa.float64(), metadata={"unit": "furlong"}))
pq.write_table(awkward.cast(schema), here / "awkward.parquet")

pd.DataFrame(
    {"x": [1.5, 2.5, 3.5], "month": pd.period_range("2020-01", periods=3, freq="M")},
    index=pd.RangeIndex(10, 16, 2, name="cell"),
).to_parquet(here / "indexed.parquet")

# What pandas writes for a categorical of Booleans.
flags = pa.array([True, False, True]).dictionary_encode()
pq.write_table(pa.table({"x": [1.5, 2.5, 3.5], "flag": flags}), here / "flags.parquet")

pl.DataFrame(
    {
        "big": pl.Series([1, 2, 3], dtype=pl.Int128),
        "pair": [{"a": 1, "b": 2}] * 3,
        "x": [1.5, 2.5, 3.5],
        "wait": pl.Series([1, 2, 3], dtype=pl.Duration("ms")),
    }
).write_parquet(here / "wide_integers.parquet")

plain = {"compression": None, "use_dictionary": False, "write_statistics": False}
pq.write_table(pa.table({"x": [1.5, 2.5, 3.5]}), here / "checksummed.parquet", write_page_checksum=True, **plain)

# Columns that repeat one value take next to no room, however long they are.
tiny = {"compression": "brotli", "write_statistics": False, "store_schema": False, "max_rows_per_page": 10**8}
repeating = pa.table({f"c{k}": pa.repeat(pa.scalar(k, pa.int8()), 10**6) for k in range(60)})
pq.write_table(repeating, here / "long_and_wide.parquet", **tiny)
pq.write_table(pa.table({"c0": pa.nulls(50_000_001)}), here / "too_long.parquet", row_group_size=10**8, **tiny)
