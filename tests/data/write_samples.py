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
