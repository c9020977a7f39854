#!/usr/bin/env python3
"""Runs the models in workloads/ on one thread, each beside its yardstick, and prints a Markdown table of medians.

It fails if a peer's firing rates disagree with exprun's. It needs what compare.py needs, but only 4 GB of memory, and
EXPRUN_BENCH_DIR means the same as there. The peers' programs are compiled once and kept.
"""

import argparse
import math
import sys
from dataclasses import dataclass, field
from pathlib import Path

from cases import CASES, Case
from commands import BenchmarkError, exit_with
from contenders import Contender, Experiment
from environment import install_peers
from machine import describe_machine
from markdown import UNKNOWN, figure, rate_list, table
from measurements import Measurement, medians
from networks import SMALL
from simulators import build_exprun

# The wall seconds that a run must take to be timed well, and those past which it is not repeated.
ENOUGH_S = 0.5
TOO_LONG_S = 30

HEADER = ["Workload", "Biological s", "Runs", "Unit", "exprun", "Yardstick", "Its cost", "Ratio", "Times as fast"]
HEADER += ["Command (s)", "Peak memory (MiB)", "Rates (Hz)", "Its rates"]
LEGEND = "Medians on one thread. The ratio is exprun's cost over the yardstick's. Command and memory are exprun's."


@dataclass
class Timing:
    """The repeats of one contender, each `seconds` of biological time long."""

    seconds: float
    repeats: list[Measurement] = field(default_factory=list)


def first_timing(case: Case, run: Experiment, binary: Path) -> Timing:
    """Lengthens the run until it can be timed. Whole multiples keep it on every grid that it was on."""
    seconds = case.seconds
    while True:
        measurement = run.measure(binary, seconds)
        taken_s = measurement.total_s - measurement.build_s
        if min(taken_s, measurement.simulate_s) >= ENOUGH_S or taken_s >= 4 * ENOUGH_S or 2 * seconds >= case.longest_s:
            return Timing(seconds, [measurement])
        # Aiming at twice the least spares a further try. The step is limited, since little may have been timed.
        wanted = min(math.ceil(2 * ENOUGH_S / measurement.simulate_s), math.ceil(8 * ENOUGH_S / taken_s))
        seconds *= min(wanted, math.floor(case.longest_s / seconds))


def measure(case: Case, binary: Path, repeats: int) -> dict[Contender, Timing]:
    print(case.name, file=sys.stderr)
    timings: dict[Contender, Timing] = {run: first_timing(case, run, binary) for run in case.runs}
    if case.yardstick:
        timings.setdefault(case.yardstick, Timing(timings[case.runs[-1]].seconds))
    # Taking turns spreads any drift in the machine's speed over all contenders.
    for repeat in range(repeats):
        for contender, timing in timings.items():
            is_too_long = any(each.build_s + each.simulate_s > TOO_LONG_S for each in timing.repeats)
            if len(timing.repeats) == repeat and not is_too_long:
                timing.repeats.append(contender.measure(binary, timing.seconds))
    return timings


def row(case: Case, run: Experiment, timings: dict[Contender, Timing]) -> list[str]:
    timing, ours = timings[run], medians(timings[run].repeats)
    cost = case.cost.of(ours, timing.seconds)
    own = [run.label, f"{timing.seconds:g}", str(len(timing.repeats)), case.cost.unit, figure(cost)]
    whole = [figure(ours.total_s), figure(ours.peak_bytes / 2**20), rate_list(ours.rates) or UNKNOWN]
    if case.yardstick is None:
        return [*own, *[UNKNOWN] * 4, *whole]
    theirs = medians(timings[case.yardstick].repeats)
    other = case.cost.of(theirs, timings[case.yardstick].seconds)
    compared = [case.yardstick.label, *map(figure, [other, cost / other, other / cost])]
    return [*own, *compared, *whole, rate_list(theirs.rates) or UNKNOWN]


def disagreements(case: Case, timings: dict[Contender, Timing]) -> list[str]:
    if case.yardstick is None:
        return []
    ours, theirs = (timings[contender].repeats[0].rates for contender in (case.runs[-1], case.yardstick))
    return [
        f"{case.name}: the {name} rate is {ours.get(name, math.nan):.4g} Hz, but {rate:.4g} Hz in {case.yardstick.label}"
        for name, rate in theirs.items()
        # Written this way round so that NaN disagrees.
        if not abs(ours.get(name, math.nan) - rate) <= SMALL * rate
    ]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    names = [case.name for case in CASES]
    parser.add_argument("--only", nargs="+", action="extend", choices=names, metavar="NAME", help=", ".join(names))
    repeats = f"runs to take the median of, unless one takes over {TOO_LONG_S} s (default: 3)"
    parser.add_argument("--repeats", type=int, default=3, help=repeats)
    parser.add_argument("--exprun", metavar="PATH", help="a build to measure instead of this checkout's")
    arguments = parser.parse_args()
    if arguments.repeats < 1:
        parser.error("--repeats must be positive")
    return arguments


def main() -> list[str]:
    arguments = parse_arguments()
    binary = build_exprun(arguments.exprun)
    install_peers()
    rows, problems = [], []
    for case in (case for case in CASES if arguments.only is None or case.name in arguments.only):
        try:
            timings = measure(case, binary, arguments.repeats)
        except BenchmarkError as failure:
            problems.append(f"{case.name}: {failure}")
            continue
        rows += [row(case, run, timings) for run in case.runs]
        problems += disagreements(case, timings)
    print(f"{describe_machine()}. {LEGEND}\n\n{table(HEADER, rows)}")
    return problems


if __name__ == "__main__":
    exit_with(main)
