#!/usr/bin/env python3
"""Runs the same networks in exprun, Brian2 and NEST, one after the other, and prints a Markdown comparison.

The comparison fails if their firing rates disagree, since the times would then be for different amounts of work. Needs
Linux or macOS, cargo, a C++ compiler, make, micromamba and 20 GB of memory. The peers are installed and compiled under
target/compare, or in the folder that EXPRUN_BENCH_DIR names. EXPRUN_BINARY names a build of exprun to measure instead
of this checkout's.

A run that is not narrowed by --network, --only, --threads or --seconds ends with the checks of robustness.py.
"""

import argparse
import math
import os
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

from bandwidth import measure_bandwidth
from chart import draw
from checks import CHECKS
from commands import BenchmarkError, exit_with
from environment import install_peers
from machine import describe_machine
from networks import NETWORKS, SMALL, Network
from records import Comparison, Records, Series, load, resume, write
from robustness import report_saved, run_checks
from simulators import TITLES, Measurer, brian2_measurer, build_exprun, mean_rates, measure_exprun, nest_measurer
from tables import network_section, problems, summary_sections

LEGEND = "Medians. Stolen is the share of processor time that a virtual machine's host withheld."


def plan(network: Network, chosen: list[str], earlier: Comparison | None) -> Comparison:
    """Earlier measurements of the simulators that do not run now are kept, so a slow peer need not be repeated."""
    running = [simulator for simulator in ("exprun", *network.peers) if simulator in chosen]
    fresh = [Series(simulator, threads) for simulator in running for threads in network.threads]
    comparison = Comparison(network, describe_machine(), fresh)
    if earlier is None:
        return comparison
    kept = [each for each in earlier.series if each.simulator not in running]
    if kept and (earlier.machine, replace(earlier.network, threads=network.threads)) != (comparison.machine, network):
        others = " and ".join(dict.fromkeys(each.simulator for each in kept))
        raise BenchmarkError(
            f"{network.name} was saved with other settings or on another machine; run {others} too, or use a new file"
        )
    comparison.series = sorted(kept + fresh, key=lambda each: list(TITLES).index(each.simulator))
    if "exprun" not in running:
        comparison.bandwidths, comparison.mean_rates = earlier.bandwidths, earlier.mean_rates
    return comparison


def measure_all(
    comparison: Comparison, measurers: dict[str, Measurer], repeats: dict[str, int], records: Records
) -> list[str]:
    """Fills the comparison in. A simulator's failure is recorded there, and other problems are given back."""
    network, fresh = comparison.network, [each for each in comparison.series if each.simulator in repeats]
    records.networks[network.name] = comparison
    unread: list[str] = []
    # Taking turns spreads any drift in the machine's speed over all simulators, and over the bandwidth.
    for repeat in range(1, max(repeats.values()) + 1):
        for series in (each for each in fresh if repeat <= repeats[each.simulator] and not each.failure):
            print(f"{network.name}: {series.simulator}, threads {series.threads}, repeat {repeat}", file=sys.stderr)
            try:
                series.repeats.append(measurers[series.simulator](network, series.threads))
            except BenchmarkError as failure:
                series.failure = str(failure)
                print(f"{failure}; going on without it", file=sys.stderr)
            records.save()
            if network.is_memory_bound and series.simulator == "exprun" and not unread:
                try:
                    comparison.bandwidths.append(measure_bandwidth(series.threads))
                except BenchmarkError as failure:
                    unread.append(f"{network.name}: read bandwidth: {failure}")
                records.save()
    return unread


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", nargs="+", choices=[network.name for network in NETWORKS], help="run only these")
    parser.add_argument("--only", nargs="+", choices=list(TITLES), help="run only these")
    parser.add_argument("--threads", type=int, nargs="+", help="thread counts (default: 1 2, or 1 for small models)")
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of (default: 3)")
    parser.add_argument("--peer-repeats", type=int, help="the same for Brian2 and NEST (default: as --repeats)")
    parser.add_argument("--seconds", type=float, help="biological seconds after settling (default: each network's own)")
    parser.add_argument(
        "--chart", type=Path, metavar="FILE.svg", help="draw all networks of the saved file, or this run"
    )
    files = parser.add_mutually_exclusive_group()
    saving = "keep every measurement; of those already there, only the networks and simulators that run are replaced"
    files.add_argument("--save", type=Path, metavar="FILE.json", help=saving)
    files.add_argument("--load", type=Path, metavar="FILE.json", help="print saved measurements, and take none")
    arguments = parser.parse_args()
    if arguments.peer_repeats is None:
        arguments.peer_repeats = arguments.repeats
    is_duration = arguments.seconds is None or 0 < arguments.seconds < math.inf
    if min(*(arguments.threads or []), arguments.repeats, arguments.peer_repeats) < 1 or not is_duration:
        parser.error("--threads, --repeats, --peer-repeats and --seconds must be positive")
    if max(arguments.threads or [1]) > (cores := os.cpu_count() or 1):
        parser.error(f"--threads cannot exceed the {cores} cores, since exprun uses no more")
    if arguments.chart and arguments.chart.suffix.lower() != ".svg":
        parser.error("--chart writes SVG, so its name must end in .svg")
    if arguments.load and (arguments.only or arguments.threads or arguments.seconds):
        parser.error("--load measures nothing, so --only, --threads and --seconds do not apply")
    return arguments


def chosen_networks(arguments: argparse.Namespace) -> list[Network]:
    return [
        replace(
            network,
            threads=tuple(dict.fromkeys(arguments.threads or network.threads)),
            seconds=network.seconds if network.is_timed_by_protocol else arguments.seconds or network.seconds,
        )
        for network in NETWORKS
        if arguments.network is None or network.name in arguments.network
    ]


def conclude(comparisons: list[Comparison], records: Records, chart: Path | None) -> list[str]:
    for section in summary_sections(comparisons):
        print(section, flush=True)
    found = [problem for comparison in comparisons for problem in problems(comparison)]
    try:
        if chart:
            write(chart, draw(records.comparisons()))
    except BenchmarkError as failure:
        found.append(str(failure))
    return found


def compare(arguments: argparse.Namespace) -> list[str]:
    records, chosen = resume(arguments.save), arguments.only or list(TITLES)
    networks = [network for network in chosen_networks(arguments) if set(chosen) & {"exprun", *network.peers}]
    if not networks:
        raise BenchmarkError(f"none of these networks is written for {' or '.join(chosen)}")
    comparisons = [plan(network, chosen, records.networks.get(network.name)) for network in networks]
    measurers: dict[str, Measurer] = {"brian2": brian2_measurer(), "nest": nest_measurer()}
    if "exprun" in chosen:
        binary = build_exprun()
        measurers["exprun"] = partial(measure_exprun, binary)
    install_peers()
    repeats = {name: arguments.repeats if name == "exprun" else arguments.peer_repeats for name in chosen}
    print(f"{describe_machine()}. {LEGEND}\n")
    found = []
    for comparison in comparisons:
        found += measure_all(comparison, measurers, repeats, records)
        if "exprun" in chosen and comparison.network.tolerance == SMALL:
            comparison.mean_rates = mean_rates(binary, comparison.network)
            records.save()
        print(network_section(comparison), flush=True)
    found += conclude(comparisons, records, arguments.chart)
    if not (arguments.network or arguments.only or arguments.threads or arguments.seconds):
        found += run_checks(binary, CHECKS, records)
    return found


def recall(arguments: argparse.Namespace) -> list[str]:
    records = load(arguments.load)
    comparisons = records.comparisons(arguments.network)
    if not comparisons:
        raise BenchmarkError(f"{arguments.load} holds none of these networks")
    print(f"{'; '.join(dict.fromkeys(comparison.machine for comparison in comparisons))}. {LEGEND}\n")
    for comparison in comparisons:
        print(network_section(comparison))
    return conclude(comparisons, records, arguments.chart) + report_saved([] if arguments.network else CHECKS, records)


def main() -> list[str]:
    arguments = parse_arguments()
    return recall(arguments) if arguments.load else compare(arguments)


if __name__ == "__main__":
    exit_with(main)
