"""Installs the peers, and measures one run of a network in each simulator."""

import json
import math
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from networks import Network
from peer import resident_bytes

BENCHES = Path(__file__).resolve().parent
ROOT = BENCHES.parent
TARGET = ROOT / "target"
WORK = TARGET / "compare"
PYTHON = WORK / "venv" / "bin" / "python"
READ_RATES = "import json, sys, pyarrow.parquet as pq; print(json.dumps(pq.read_table(sys.argv[1]).to_pylist()[0]))"


@dataclass(frozen=True)
class Measurement:
    build_s: float
    simulate_s: float
    # From the command to the result.
    total_s: float
    peak_bytes: float
    rates: dict[str, float]


class BenchmarkError(Exception):
    """The comparison could not be made, or is not valid."""


def run(command: Sequence[str | Path], directory: Path = ROOT) -> tuple[str, float, float]:
    """Gives what the command printed, the seconds that it took, and its peak resident memory in bytes."""
    words, started = [str(word) for word in command], time.perf_counter()
    try:
        process = subprocess.Popen(words, cwd=directory, stdout=subprocess.PIPE, text=True)
    except OSError as error:
        raise BenchmarkError(f"cannot start {words[0]}: {error.strerror}; is it installed?") from error
    with process:
        output = process.stdout.read() if process.stdout else ""
        # Unlike getrusage, wait4 keeps this child apart from those that ran before it.
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode != 0:
        raise BenchmarkError(f"`{shlex.join(words)}` ended with status {process.returncode}\n{output}".strip())
    return output, time.perf_counter() - started, resident_bytes(usage.ru_maxrss)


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
    if "EXPRUN_BINARY" in os.environ:
        return Path(os.environ["EXPRUN_BINARY"])
    run(["cargo", "build", "--release", "--locked", "--target-dir", TARGET])
    return TARGET / "release" / "exprun"


def measure_exprun(binary: Path, network: Network, threads: int) -> Measurement:
    with tempfile.TemporaryDirectory(dir=WORK) as directory:
        options = ["--out", directory, "--force", "--quiet", "--threads", str(threads)]
        if not network.is_timed_by_protocol:
            options += ["--set", f"settling={network.settling_s:g} s", "--set", f"probe={network.seconds:g} s"]
        _, total_s, peak_bytes = run([binary, f"benches/{network.name}.exp", *options])
        timing = json.loads(Path(directory, "manifest.json").read_text())["timing"]
        row = json.loads(run([PYTHON, "-c", READ_RATES, Path(directory, "rates.parquet")])[0])
    rates = {name: math.nan if rate is None else rate for name, rate in row.items() if name not in ("t", "seed")}
    return Measurement(timing["build_s"], timing["simulate_s"], total_s, peak_bytes, rates)


def measure_script(peer: str, network: Network, threads: int, *options: str | Path) -> Measurement:
    times = ["--settling", str(network.settling_s), "--seconds", str(network.seconds)]
    script = BENCHES / f"{peer}_networks.py"
    output, total_s, _ = run([PYTHON, script, network.name, "--threads", str(threads), *times, *options])
    return Measurement(total_s=total_s, **json.loads(output.splitlines()[-1]))


def measure_nest(network: Network, threads: int) -> Measurement:
    return measure_script("nest", network, threads)


def brian2_measurer() -> Callable[[Network, int], Measurement]:
    """A program is generated and compiled once. Each repeat runs it again, and is charged that preparation too."""
    firsts: dict[Path, Measurement] = {}

    def measure(network: Network, threads: int) -> Measurement:
        directory = WORK / f"{network.name}-{threads}"
        if directory not in firsts:
            shutil.rmtree(directory, ignore_errors=True)
            options: list[str | Path] = ["--directory", directory, "--precision", network.precision]
            firsts[directory] = measure_script("brian2", network, threads, *options)
            return firsts[directory]
        run([directory / "main"], directory)
        first = firsts[directory]
        build_s, simulate_s, maxrss = map(float, (directory / "measured.txt").read_text().split())
        total_s = first.total_s - first.build_s - first.simulate_s + build_s + simulate_s
        return replace(
            first, build_s=build_s, simulate_s=simulate_s, total_s=total_s, peak_bytes=resident_bytes(maxrss)
        )

    return measure
