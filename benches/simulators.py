"""Installs the peers, and measures one run of a network in each simulator."""

import json
import math
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

from commands import BENCHES, TARGET, WORK, BenchmarkError, busy_processes, run
from measurements import Measurement, Workload
from networks import SEEDS, Network
from peer import resident_bytes

TITLES = {"exprun": "exprun", "brian2": "Brian2", "nest": "NEST"}
PYTHON = WORK / "venv" / "bin" / "python"
READ_TABLES = """import json, sys, pyarrow.parquet
print(json.dumps([pyarrow.parquet.read_table(file).to_pylist() for file in sys.argv[1:]]))"""

Measurer = Callable[[Network, int], Measurement]


def install_peers() -> None:
    requirements, environment = BENCHES / "requirements.txt", WORK / "venv"
    installed = environment / "requirements.txt"
    if PYTHON.exists() and installed.exists() and installed.read_text() == requirements.read_text():
        return
    print(f"installing Brian2 and NEST into {environment}", file=sys.stderr)
    run([sys.executable, "-m", "venv", "--clear", environment])
    run([PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--requirement", requirements])
    installed.write_text(requirements.read_text())


def build_exprun() -> Path:
    if name := os.environ.get("EXPRUN_BINARY"):
        binary = Path(shutil.which(name) or name).resolve()
        if not run([binary, "--version"]).output.startswith("exprun"):
            raise BenchmarkError(f"EXPRUN_BINARY is {name}, which is not a build of exprun")
        return binary
    run(["cargo", "build", "--release", "--locked", "--target-dir", TARGET])
    return TARGET / "release" / "exprun"


def read_tables(directory: Path, names: list[str]) -> dict[str, list[dict[str, Any]]]:
    files = [directory / f"{name}.parquet" for name in names]
    return dict(zip(names, json.loads(run([PYTHON, "-c", READ_TABLES, *files]).output), strict=True)) if names else {}


def durations(settling_s: float, seconds: float) -> list[str]:
    return ["--set", f"settling={settling_s:g} s", "--set", f"probe={seconds:g} s"]


def measure_experiment(
    binary: Path, name: str, options: Sequence[str], simd: str | None = None, busy: int = 0
) -> Measurement:
    """Runs NAME.exp, with the instruction set capped at `simd` and beside `busy` other processes."""
    launcher: list[str | Path] = [sys.executable, "-S", BENCHES / "stopwatch.py"]
    if simd:
        launcher += ["env", f"EXPRUN_SIMD={simd}"]
    with tempfile.TemporaryDirectory(dir=WORK) as directory:
        with busy_processes(busy):
            finished = run(
                [*launcher, binary, f"benches/{name}.exp", "--out", directory, "--force", "--quiet", *options]
            )
        manifest = json.loads(Path(directory, "manifest.json").read_text())
        tables = read_tables(Path(directory), [table for table in ("rates", "traffic") if table in manifest["tables"]])
    total_s, maxrss = map(float, finished.output.splitlines()[-1].split())
    timing, row = manifest["timing"], tables.get("rates", [{}])[0]
    rates = {group: math.nan if rate is None else rate for group, rate in row.items() if group not in ("t", "seed")}
    workload = Workload(
        manifest["threads"],
        manifest["instruction_set"],
        manifest["synapses"],
        timing["biological_s"],
        events=sum(phase["events"] for phase in tables.get("traffic", [])),
        event_bytes=sum(phase.get("bytes", 0) for phase in tables.get("traffic", [])),
    )
    peak_bytes = resident_bytes(maxrss)
    return Measurement(timing["build_s"], timing["simulate_s"], total_s, peak_bytes, rates, finished.stolen, workload)


def measure_exprun(binary: Path, network: Network, threads: int) -> Measurement:
    times = [] if network.is_timed_by_protocol else durations(network.settling_s, network.seconds)
    return measure_experiment(binary, network.name, ["--threads", str(threads), *times])


def mean_rates(binary: Path, network: Network) -> dict[str, float]:
    times = durations(network.settling_s, network.seconds)
    runs = [measure_experiment(binary, network.name, [*times, f"--set=seed={k + 1}"]) for k in range(SEEDS)]
    return {group: fmean(each.rates[group] for each in runs) for group in runs[0].rates}


def measure_script(peer: str, network: Network, threads: int, *options: str | Path) -> Measurement:
    times = ["--settling", str(network.settling_s), "--seconds", str(network.seconds)]
    script = BENCHES / f"{peer}_networks.py"
    finished = run([PYTHON, script, network.name, "--threads", str(threads), *times, *options])
    try:
        found = json.loads(finished.output.strip().rpartition("\n")[2])
    except ValueError as error:
        raise BenchmarkError(f"{script.name} printed no measurement") from error
    return Measurement(total_s=finished.seconds, stolen=finished.stolen, **found)


def measure_nest(network: Network, threads: int) -> Measurement:
    return measure_script("nest", network, threads)


def brian2_measurer() -> Measurer:
    """A program is generated and compiled once. Each repeat runs it again, and is charged that preparation too."""
    firsts: dict[Path, Measurement] = {}

    def measure(network: Network, threads: int) -> Measurement:
        directory = WORK / f"{network.name}-{threads}"
        if directory not in firsts:
            shutil.rmtree(directory, ignore_errors=True)
            options: list[str | Path] = ["--directory", directory, "--precision", network.precision]
            firsts[directory] = measure_script("brian2", network, threads, *options)
            return firsts[directory]
        stolen = run([directory / "main"], directory).stolen
        first = firsts[directory]
        build_s, simulate_s, maxrss = map(float, (directory / "measured.txt").read_text().split())
        total_s = first.total_s - first.build_s - first.simulate_s + build_s + simulate_s
        return replace(
            first,
            build_s=build_s,
            simulate_s=simulate_s,
            total_s=total_s,
            peak_bytes=resident_bytes(maxrss),
            stolen=stolen,
        )

    return measure
