"""Checks that another Parquet reader opens every table, fresh or from a released format, and finds the units."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pyarrow.parquet as pq

FIXTURE = Path(__file__).parent / "formats" / "results-1"


def tables(folder):
    manifest = json.loads((folder / "manifest.json").read_text())
    assert (manifest["format"], manifest["status"]) == (1, "complete")
    found = {name: pq.read_table(folder / f"{name}.parquet") for name in manifest["tables"]}
    for name, table in found.items():
        assert table.num_rows > 0, name
        assert all(field.metadata[b"unit"] for field in table.schema), name
    assert found["voltage"].schema.field("value").metadata[b"unit"] == b"mV"
    assert found["response"].schema.field("hz").metadata[b"unit"] == b"Hz"
    return found


with tempfile.TemporaryDirectory() as scratch:
    fresh = Path(scratch) / "results"
    subprocess.run([sys.argv[1], FIXTURE / "sources" / "sample.exp", "--out", fresh, "--quiet"], check=True)
    old, new = tables(FIXTURE), tables(fresh)
    assert old.keys() == new.keys()
    assert all(old[name].schema.equals(new[name].schema, check_metadata=False) for name in old)
    print(f"pyarrow read {len(new)} tables, fresh and stored, with their units")
