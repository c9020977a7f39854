#!/usr/bin/env python3
"""Runs the same networks in exprun, Brian2 and NEST, one after the other, and prints a Markdown comparison.

The comparison fails if their firing rates disagree, since the times would then be for different amounts of work. Needs
Linux or macOS, cargo, a C++ compiler, make and 16 GB of memory. The peers are installed into a virtual environment under
target/. EXPRUN_BINARY names a build of exprun to measure instead of this checkout's.
"""

import argparse
import math
import os
import platform
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

from networks import NETWORKS, Network
from simulators import (
    BenchmarkError,
    Measurement,
    brian2_measurer,
    build_exprun,
    install_peers,
    measure_exprun,
    measure_nest,
    run,
)

TITLES = {"exprun": "exprun", "brian2": "Brian2", "nest": "NEST"}

Measurer = Callable[[Network, int], Measurement]
# Medians, by simulator and thread count.
Results = dict[tuple[str, int], Measurement]


def medians(repeats: list[Measurement]) -> Measurement:
    return Measurement(
        median(each.build_s for each in repeats),
        median(each.simulate_s for each in repeats),
        median(each.total_s for each in repeats),
        median(each.peak_bytes for each in repeats),
        {name: median(each.rates[name] for each in repeats) for name in repeats[0].rates},
    )


def measure_all(network: Network, measurers: dict[str, Measurer], repeats: int) -> Results:
    simulators = [simulator for simulator in ("exprun", *network.peers) if simulator in measurers]
    taken: dict[tuple[str, int], list[Measurement]] = {(s, n): [] for s in simulators for n in network.threads}
    # Taking turns spreads any drift in the machine's speed over all simulators.
    for repeat in range(1, repeats + 1):
        for (simulator, threads), measurements in taken.items():
            print(f"{network.name}: {simulator}, threads {threads}, repeat {repeat}", file=sys.stderr)
            measurements.append(measurers[simulator](network, threads))
    return {key: medians(measurements) for key, measurements in taken.items()}


def cpu_model() -> str:
    if sys.platform == "darwin":
        return run(["sysctl", "-n", "machdep.cpu.brand_string"])[0].strip()
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    return next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine())


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def per_biological_s(network: Network, measurement: Measurement) -> str:
    return f"{measurement.simulate_s / (network.settling_s + network.seconds):.3g}"


def measurement_table(network: Network, results: Results) -> str:
    header = ["Simulator", "Threads", "Construction (s)", "Wall s per biological s", "Command to result (s)"]
    rows = [
        [TITLES[simulator], str(threads), f"{each.build_s:.3g}", per_biological_s(network, each), f"{each.total_s:.3g}"]
        + [f"{each.peak_bytes / 2**30:.3g}", ", ".join(f"{rate:.4g}" for rate in each.rates.values())]
        for (simulator, threads), each in results.items()
    ]
    return markdown([*header, "Peak memory (GiB)", "Rates (Hz)"], rows)


def lead(network: Network, results: Results) -> list[str] | None:
    """exprun against the fastest peer, each at its best thread count."""
    ranked = sorted(results, key=lambda key: results[key].simulate_s)
    ours, theirs = (next((key for key in ranked if (key[0] == "exprun") == own), None) for own in (True, False))
    if ours is None or theirs is None:
        return None
    times = [f"{per_biological_s(network, results[key])} ({TITLES[key[0]]}, {key[1]})" for key in (ours, theirs)]
    return [network.title, network.precision, *times, f"{results[theirs].simulate_s / results[ours].simulate_s:.1f}"]


def disagreements(network: Network, results: Results) -> list[str]:
    ours = next((each for (simulator, _), each in results.items() if simulator == "exprun"), None)
    return [
        f"{network.name}: the {name} rate is {ours.rates[name]:.3f} Hz in exprun but {rate:.3f} Hz in {TITLES[peer]}"
        for (peer, _), theirs in results.items()
        for name, rate in theirs.rates.items()
        # Written this way round so that NaN disagrees.
        if ours is not None and not abs(ours.rates[name] - rate) <= network.tolerance * rate
    ]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", nargs="+", choices=[network.name for network in NETWORKS], help="run only these")
    parser.add_argument("--only", nargs="+", choices=list(TITLES), default=list(TITLES), help="run only these")
    parser.add_argument("--threads", type=int, nargs="+", help="thread counts (default: 1 2, or 1 for small models)")
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of (default: 3)")
    parser.add_argument("--seconds", type=float, help="biological seconds after settling (default: each network's own)")
    arguments = parser.parse_args()
    is_duration = arguments.seconds is None or 0 < arguments.seconds < math.inf
    if min(arguments.threads or [1]) < 1 or arguments.repeats < 1 or not is_duration:
        parser.error("--threads, --repeats and --seconds must be positive")
    return arguments


def chosen_networks(arguments: argparse.Namespace) -> list[Network]:
    return [
        replace(
            network,
            threads=tuple(arguments.threads or network.threads),
            seconds=network.seconds if network.is_timed_by_protocol else arguments.seconds or network.seconds,
        )
        for network in NETWORKS
        if arguments.network is None or network.name in arguments.network
    ]


def compare(arguments: argparse.Namespace) -> None:
    measurers: dict[str, Measurer] = {"brian2": brian2_measurer(), "nest": measure_nest}
    if "exprun" in arguments.only:
        measurers["exprun"] = partial(measure_exprun, build_exprun())
    install_peers()
    print(f"{cpu_model()}, {os.cpu_count()} logical CPUs. Medians of {arguments.repeats}.\n")
    leads, problems = [], []
    for network in chosen_networks(arguments):
        results = measure_all(network, {name: measurers[name] for name in arguments.only}, arguments.repeats)
        print(f"## {network.title}\n\n{measurement_table(network, results)}\n", flush=True)
        leads.append(lead(network, results))
        problems += disagreements(network, results)
    header = ["Network", "Precision", "Wall s per biological s (simulator, threads)", "Fastest peer", "Times as fast"]
    print(f"## Simulation time\n\n{markdown(header, [row for row in leads if row])}")
    if problems:
        raise BenchmarkError("\n".join(["rates disagree", *problems]))


if __name__ == "__main__":
    try:
        compare(parse_arguments())
    except BenchmarkError as failure:
        sys.exit(f"error: {failure}")
