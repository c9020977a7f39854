#!/usr/bin/env python3
"""Runs the same networks in exprun and Brian2, one after the other, and prints a Markdown comparison.

Both simulate in single precision. The comparison fails if their firing rates differ by more than 5 %, since the
times would then be for different amounts of work. Needs Linux or macOS, cargo, a C++ compiler, make and about
10 GB of memory. Brian2 is installed into a virtual environment under target/.
"""

import argparse
import json
import math
import os
import platform
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

BENCHES = Path(__file__).resolve().parent
ROOT = BENCHES.parent
TARGET = ROOT / "target"
ENVIRONMENT = TARGET / "compare" / "venv"
PYTHON = ENVIRONMENT / "bin" / "python"
RATE_TOLERANCE = 0.05
READ_RATES = "import json, sys, pyarrow.parquet as pq; print(json.dumps(pq.read_table(sys.argv[1]).to_pylist()[0]))"


@dataclass(frozen=True)
class Network:
    """A model written twice, as NAME.exp and NAME_brian2.py.

    The experiment settles for `settling_s`, probes, and reports a table `rates` with one row and a column in Hz for
    each of `populations`. The Brian2 script hands groups of the same names to `brian2_standalone.measure`.
    """

    name: str
    title: str
    settling_s: float
    populations: tuple[str, ...]


NETWORKS = [
    Network("balanced", "Balanced cortex: 40,000 neurons, 410 million synapses", 0.5, ("excitatory", "inhibitory")),
]


@dataclass(frozen=True)
class Measurement:
    build_s: float
    wall_per_biological_s: float
    peak_bytes: float
    rates: dict[str, float]


# Medians by thread count.
Results = dict[int, Measurement]


class BenchmarkError(Exception):
    """The comparison could not be made, or is not valid."""


def run(command: Sequence[str | Path]) -> tuple[str, int]:
    """Gives what the command printed and its peak resident memory in bytes."""
    words = [str(word) for word in command]
    try:
        process = subprocess.Popen(words, cwd=ROOT, stdout=subprocess.PIPE, text=True)
    except OSError as error:
        raise BenchmarkError(f"cannot start {words[0]}: {error.strerror}; is it installed?") from error
    with process:
        output = process.stdout.read() if process.stdout else ""
        # Unlike getrusage, wait4 keeps this child apart from those that ran before it.
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode != 0:
        raise BenchmarkError(f"`{shlex.join(words)}` ended with status {process.returncode}\n{output}".strip())
    return output, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def install_environment() -> None:
    requirements = BENCHES / "requirements.txt"
    installed = ENVIRONMENT / "requirements.txt"
    if PYTHON.exists() and installed.exists() and installed.read_text() == requirements.read_text():
        return
    print(f"installing Brian2 into {ENVIRONMENT}", file=sys.stderr)
    run([sys.executable, "-m", "venv", "--clear", ENVIRONMENT])
    run([PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--requirement", requirements])
    installed.write_text(requirements.read_text())


def measure_exprun(network: Network, threads: int, seconds: float) -> Measurement:
    with tempfile.TemporaryDirectory(dir=ENVIRONMENT.parent) as directory:
        options = ["--out", directory, "--force", "--quiet", "--threads", str(threads), "--set", f"probe={seconds:g} s"]
        _, peak_bytes = run([TARGET / "release" / "exprun", f"benches/{network.name}.exp", *options])
        timing = json.loads(Path(directory, "manifest.json").read_text())["timing"]
        row = json.loads(run([PYTHON, "-c", READ_RATES, Path(directory, "rates.parquet")])[0])
    rates = {name: math.nan if row[name] is None else row[name] for name in network.populations}
    return Measurement(timing["build_s"], timing["simulate_s"] / timing["biological_s"], peak_bytes, rates)


def measure_brian2(network: Network, threads: int, seconds: float) -> Measurement:
    # The directory is kept so that repeats need not compile again.
    directory = ENVIRONMENT.parent / f"{network.name}-{threads}"
    options = ["--threads", str(threads), "--settling", str(network.settling_s), "--seconds", str(seconds)]
    output, _ = run([PYTHON, BENCHES / f"{network.name}_brian2.py", "--directory", directory, *options])
    found = json.loads(output.splitlines()[-1])
    speed = found["simulate_s"] / found["biological_s"]
    return Measurement(found["build_s"], speed, found["peak_bytes"], found["rates"])


SIMULATORS = {"exprun": measure_exprun, "brian2": measure_brian2}
TITLES = {"exprun": "exprun", "brian2": "Brian2"}


def medians(repeats: list[Measurement]) -> Measurement:
    return Measurement(
        median(each.build_s for each in repeats),
        median(each.wall_per_biological_s for each in repeats),
        median(each.peak_bytes for each in repeats),
        {name: median(each.rates[name] for each in repeats) for name in repeats[0].rates},
    )


def measure_all(network: Network, simulators: list[str], arguments: argparse.Namespace) -> dict[str, Results]:
    taken: dict[str, dict[int, list[Measurement]]] = {simulator: {} for simulator in simulators}
    # Taking turns spreads any drift in the machine's speed over both simulators.
    for repeat in range(1, arguments.repeats + 1):
        for threads in arguments.threads:
            for simulator in simulators:
                print(f"{network.name}: {simulator}, threads {threads}, repeat {repeat}", file=sys.stderr)
                measurement = SIMULATORS[simulator](network, threads, arguments.seconds)
                taken[simulator].setdefault(threads, []).append(measurement)
    return {name: {threads: medians(repeats) for threads, repeats in runs.items()} for name, runs in taken.items()}


def cpu_model() -> str:
    if sys.platform == "darwin":
        return run(["sysctl", "-n", "machdep.cpu.brand_string"])[0].strip()
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    return next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine())


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def measurement_table(network: Network, results: dict[str, Results]) -> str:
    header = ["Simulator", "Threads", "Construction (s)", "Wall s per biological s", "Peak memory (GB)"]
    rows = [
        [TITLES[simulator], str(threads), f"{each.build_s:.2f}", f"{each.wall_per_biological_s:.3f}"]
        + [f"{each.peak_bytes / 1e9:.2f}", *(f"{each.rates[name]:.3f}" for name in network.populations)]
        for simulator, by_threads in results.items()
        for threads, each in by_threads.items()
    ]
    return markdown(header + [f"{name.capitalize()} rate (Hz)" for name in network.populations], rows)


def ratio_table(exprun: Results, brian2: Results) -> str:
    """Each column is against whichever thread count served Brian2 best in it."""
    build_s = min(each.build_s for each in brian2.values())
    speed = min(each.wall_per_biological_s for each in brian2.values())
    peak_bytes = min(each.peak_bytes for each in brian2.values())
    rows = []
    for threads, each in exprun.items():
        ratios = [each.build_s / build_s, each.wall_per_biological_s / speed, each.peak_bytes / peak_bytes]
        rows.append([str(threads), *(f"{ratio:.3f}" for ratio in ratios)])
    return markdown(["exprun threads", "Construction time", "Simulation time", "Peak memory"], rows)


def disagreements(network: Network, exprun: Results, brian2: Results) -> list[str]:
    return [
        f"{network.name}: the {name} rate is {ours.rates[name]:.3f} Hz in exprun (threads {our_threads}) "
        f"but {theirs.rates[name]:.3f} Hz in Brian2 (threads {their_threads})"
        for our_threads, ours in exprun.items()
        for their_threads, theirs in brian2.items()
        for name in network.populations
        # Written this way round so that NaN disagrees.
        if not abs(ours.rates[name] - theirs.rates[name]) <= RATE_TOLERANCE * theirs.rates[name]
    ]


def report(network: Network, results: dict[str, Results], arguments: argparse.Namespace) -> None:
    print(f"## {network.title}\n")
    print(f"{cpu_model()}, {os.cpu_count()} logical CPUs. Single precision. Median of {arguments.repeats}.")
    print(f"{network.settling_s:g} s of settling, then {arguments.seconds:g} s in which rates are measured.")
    print("Brian2's construction time leaves out code generation and C++ compilation.\n")
    print(measurement_table(network, results), end="\n\n")
    if len(results) == len(SIMULATORS):
        print("exprun divided by Brian2 at its best thread count for each column (lower is better):\n")
        print(ratio_table(results["exprun"], results["brian2"]), end="\n\n")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", choices=[network.name for network in NETWORKS], help="run this network alone")
    parser.add_argument("--only", choices=list(SIMULATORS), help="run this simulator alone")
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2], help="thread counts (default: 1 2)")
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of (default: 3)")
    parser.add_argument("--seconds", type=float, default=2.0, help="biological seconds after settling (default: 2)")
    arguments = parser.parse_args()
    if min(arguments.threads) < 1 or arguments.repeats < 1 or not 0 < arguments.seconds < math.inf:
        parser.error("--threads, --repeats and --seconds must be positive")
    return arguments


def compare(arguments: argparse.Namespace) -> None:
    simulators = [arguments.only] if arguments.only else list(SIMULATORS)
    if "exprun" in simulators:
        run(["cargo", "build", "--release", "--locked", "--target-dir", TARGET])
    install_environment()
    problems = []
    for network in NETWORKS:
        if arguments.network in (None, network.name):
            results = measure_all(network, simulators, arguments)
            report(network, results, arguments)
            problems += disagreements(network, results.get("exprun", {}), results.get("brian2", {}))
    if problems:
        raise BenchmarkError("\n".join([f"rates differ by more than {RATE_TOLERANCE:.0%}", *problems]))


if __name__ == "__main__":
    try:
        compare(parse_arguments())
    except BenchmarkError as failure:
        sys.exit(f"error: {failure}")
