"""Measures ranks beside threads on one machine, and prints the table of `docs/long-runs.md`.

Its arguments are an exprun with the feature `mpi`, and the names of any cases to choose. `EXPRUN_MPIRUN` may give the
launcher with its options. It needs GNU time.
"""

import hashlib
import json
import os
import shlex
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from commands import BENCHES, ROOT, BenchmarkError, run
from machine import describe_machine
from markdown import figure, table

CASES = {
    "fig7": ROOT / "experiments" / "mongillo_fig7.exp",
    "microcircuit": BENCHES / "microcircuit.exp",
    "wide": BENCHES / "wide.exp",
}
# The ranks, and the threads of each. The others are compared with the first.
LAYOUTS = [(1, 2), (2, 1), (4, 1)]
HEADER = [
    "Network",
    "Ranks × threads",
    "Wiring (s)",
    "Steps (s)",
    "In all (s)",
    "Peak of a rank (MiB)",
    "Times its share",
    "Exchanges per biological s",
    "Bytes in each",
]


@dataclass(frozen=True)
class Measured:
    manifest: dict[str, Any]
    peak_mebibytes: float
    tables: dict[str, str]


def measure(exprun: str, file: Path, ranks: int, threads: int) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        out, peaks = Path(folder) / "out", Path(folder) / "peaks"
        command = ["time", "--format=%M", "--append", f"--output={peaks}", exprun, str(file), "--quiet"]
        command += [f"--threads={threads}", f"--out={out}"]
        if ranks > 1:
            launcher = shlex.split(os.environ.get("EXPRUN_MPIRUN", "mpirun --oversubscribe"))
            command = [*launcher, "-n", str(ranks), *command, "--mpi"]
        run(command)
        tables = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in out.glob("*.parquet")}
        peak = max(map(int, peaks.read_text().split())) / 1024
        return Measured(json.loads((out / "manifest.json").read_text()), peak, tables)


def row(name: str, measured: Measured, alone: Measured) -> list[str]:
    if measured.tables != alone.tables:
        raise BenchmarkError(f"{name}: the tables of the ranks are not those of one process")
    manifest, peak = measured.manifest, measured.peak_mebibytes
    timing, traffic = manifest["timing"], manifest.get("traffic")
    cells = [timing["build_s"], timing["simulate_s"], timing["total_s"], peak]
    cells.append(peak * manifest["ranks"] / alone.peak_mebibytes)
    if traffic:
        cells += [traffic["exchanges"] / timing["biological_s"], traffic["bytes"] / traffic["exchanges"]]
    return [name, f"{manifest['ranks']} × {manifest['threads']}", *map(figure, cells)]


def main() -> None:
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(CASES):
        sys.exit(f"{__doc__}\nThe cases are {', '.join(CASES)}.")
    exprun, rows = str(Path(sys.argv[1]).resolve()), []
    for name in sys.argv[2:] or CASES:
        all_measured = [measure(exprun, CASES[name], ranks, threads) for ranks, threads in LAYOUTS]
        rows += [row(name, measured, all_measured[0]) for measured in all_measured]
    print(describe_machine(), table(HEADER, rows), sep="\n\n")


if __name__ == "__main__":
    try:
        main()
    except BenchmarkError as error:
        sys.exit(str(error))
