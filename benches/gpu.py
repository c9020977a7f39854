"""Times the GPU back end beside the CPU's on one machine, and prints the table of `docs/performance.md`.

Its one argument is the exprun to measure.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

BENCHES = Path(__file__).resolve().parent
REPEATS = 3
SEEDS = 256


@dataclass(frozen=True)
class Case:
    name: str
    file: Path
    settings: tuple[str, ...]


def manifest_of(exprun: str, case: Case, options: list[str]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "out"
        settings = [f"--set={setting}" for setting in case.settings]
        subprocess.run([exprun, str(case.file), *settings, *options, "--quiet", "--out", str(out)], check=True)
        manifest: dict[str, Any] = json.loads((out / "manifest.json").read_text())
        return manifest


def cost(manifest: dict[str, Any]) -> float:
    """Wall seconds for each biological second. A sweep's points overlap, so its whole command counts."""
    timing = manifest["timing"]
    spent = timing["total_s"] if manifest["points"] > 1 else timing["simulate_s"]
    return float(spent / timing["biological_s"] * manifest["points"])


def tables(manifest: dict[str, Any]) -> dict[str, str]:
    return {name: checksum for name, checksum in manifest["checksums"].items() if name.endswith(".parquet")}


def row(exprun: str, case: Case) -> str:
    on_gpu = [manifest_of(exprun, case, ["--backend", "gpu"]) for _ in range(REPEATS)]
    cores = os.cpu_count() or 1
    # On the largest networks one thread is never the best, and would take most of the benchmark's time.
    fewer = [] if on_gpu[0]["points"] > 1 else [cores // 2, cores // 4]
    counts = {cores, *fewer, *([1] if on_gpu[0]["synapses"] < 5e7 and fewer else [])} - {0}
    on_cpu = min((manifest_of(exprun, case, ["--threads", str(count)]) for count in counts), key=cost)
    if any(tables(manifest) != tables(on_cpu) for manifest in on_gpu):
        sys.exit(f"{case.name}: the GPU's tables are not the CPU's")
    gpu = statistics.median(map(cost, on_gpu))
    whole = statistics.median(manifest["timing"]["total_s"] for manifest in on_gpu)
    cpu = f"{cost(on_cpu):.3g} ({on_cpu['threads']})"
    wholes = f"{whole:.1f} s | {on_cpu['timing']['total_s']:.1f} s"
    return f"| {case.name} | {gpu:.3g} | {cpu} | {cost(on_cpu) / gpu:.1f} | {wholes} |"


def main(exprun: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        seeds = Path(folder) / "seeds.exp"
        seeds.write_text(f"{(BENCHES / 'coba.exp').read_text()}\nsweep seed in 0..{SEEDS}\n")
        cases = [
            Case("Microcircuit", BENCHES / "microcircuit.exp", ("propagation=2s", "probe=500ms")),
            Case("Balanced cortex", BENCHES / "balanced.exp", ("probe=4.5s",)),
            Case("Brunel", BENCHES / "brunel.exp", ("probe=4.5s",)),
            Case("Vogels", BENCHES / "vogels.exp", ("probe=4.5s",)),
            Case("COBA", BENCHES / "coba.exp", ("probe=4.5s",)),
            Case(f"{SEEDS} seeds of COBA", seeds, ("settling=0s", "probe=30s")),
        ]
        print(manifest_of(exprun, cases[4], ["--backend", "gpu"])["device"])
        print("| Network | GPU | CPU (threads) | Ratio | Whole run, GPU | Whole run, CPU |\n|---|--:|--:|--:|--:|--:|")
        for case in cases:
            print(row(exprun, case), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
