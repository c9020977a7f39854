"""Measures one run of a network in each simulator."""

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
from environment import PYTHON
from measurements import Measurement, Workload
from networks import SEEDS, Network
from peer import NEST_SYNAPSES, resident_bytes

TITLES = {"exprun": "exprun", "brian2": "Brian2", "nest": "NEST"}
READ_TABLES = """import json, sys, pyarrow.parquet
print(json.dumps([pyarrow.parquet.read_table(file).to_pylist() for file in sys.argv[1:]]))"""
# The columns of a table that say which row it is.
LABELS = ("t", "seed", "trial")

Measurer = Callable[[Network, int], Measurement]


def build_exprun(given: str | None = None) -> Path:
    if name := given or os.environ.get("EXPRUN_BINARY"):
        binary = Path(shutil.which(name) or name).resolve()
        if not run([binary, "--version"]).output.startswith("exprun"):
            raise BenchmarkError(f"{name} is not a build of exprun")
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
    rates = {group: math.nan if rate is None else rate for group, rate in row.items() if group not in LABELS}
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


def measure_propagation(binary: Path, network: Network, threads: int) -> Measurement:
    """exprun times all phases together, so the time of the others is taken from a run that has only those."""
    options = ["--threads", str(threads), *durations(network.settling_s, network.check_s)]
    others, whole = (
        measure_experiment(binary, network.name, [*options, f"--set=propagation={seconds:g} s"])
        for seconds in (0, network.seconds)
    )
    workload = whole.workload and replace(whole.workload, biological_s=network.seconds)
    return replace(whole, simulate_s=whole.simulate_s - others.simulate_s, workload=workload)


def measure_exprun(binary: Path, network: Network, threads: int) -> Measurement:
    if network.check_s:
        return measure_propagation(binary, network, threads)
    times = [] if network.is_timed_by_protocol else durations(network.settling_s, network.seconds)
    return measure_experiment(binary, network.name, ["--threads", str(threads), *times])


def mean_rates(binary: Path, network: Network) -> dict[str, float]:
    times = durations(network.settling_s, network.seconds)
    runs = [measure_experiment(binary, network.name, [*times, f"--set=seed={k + 1}"]) for k in range(SEEDS)]
    return {group: fmean(each.rates[group] for each in runs) for group in runs[0].rates}


def measure_script(script: Path, arguments: Sequence[str | Path]) -> Measurement:
    finished = run([PYTHON, script, *arguments])
    try:
        found = json.loads(finished.output.strip().rpartition("\n")[2])
    except ValueError as error:
        raise BenchmarkError(f"{script.name} printed no measurement") from error
    return Measurement(total_s=finished.seconds, stolen=finished.stolen, **found)


def measure_peer(peer: str, network: Network, threads: int, *options: str | Path) -> Measurement:
    times = ["--settling", str(network.settling_s), "--seconds", str(network.seconds), "--check", str(network.check_s)]
    return measure_script(BENCHES / f"{peer}_networks.py", [network.name, "--threads", str(threads), *times, *options])


def nest_measurer() -> Measurer:
    """The first repeat tries each synapse model, and later ones use the fastest of those that could run."""
    fastest: dict[tuple[str, int], str] = {}

    def measure(network: Network, threads: int) -> Measurement:
        key, tried = (network.name, threads), []
        for synapse in [fastest[key]] if key in fastest else NEST_SYNAPSES:
            try:
                tried.append(replace(measure_peer("nest", network, threads, "--synapse", synapse), variant=synapse))
                print(f"{synapse} took {tried[-1].simulate_s:.3g} s", file=sys.stderr)
            except BenchmarkError as failure:
                print(failure, file=sys.stderr)
        if not tried:
            raise BenchmarkError("it failed with each synapse model that was tried")
        best = min(tried, key=lambda each: each.simulate_s)
        fastest[key] = best.variant
        return best

    return measure


def rerun_brian2(directory: Path, first: Measurement) -> Measurement:
    """Runs a compiled program again, and charges it the preparation of its first run too."""
    stolen = run([directory / "main"], directory).stolen
    build_s, simulate_s, maxrss = map(float, (directory / "measured.txt").read_text().split())
    total_s = first.total_s - first.build_s - first.simulate_s + build_s + simulate_s
    peak_bytes = resident_bytes(maxrss)
    return replace(first, build_s=build_s, simulate_s=simulate_s, total_s=total_s, peak_bytes=peak_bytes, stolen=stolen)


def brian2_measurer() -> Measurer:
    """A program is generated and compiled once, and each repeat runs it again."""
    firsts: dict[Path, Measurement] = {}

    def measure(network: Network, threads: int) -> Measurement:
        directory = WORK / f"{network.name}-{threads}"
        if directory in firsts:
            return rerun_brian2(directory, firsts[directory])
        shutil.rmtree(directory, ignore_errors=True)
        options: list[str | Path] = ["--directory", directory, "--precision", network.precision]
        firsts[directory] = measure_peer("brian2", network, threads, *options)
        return firsts[directory]

    return measure
