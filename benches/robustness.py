#!/usr/bin/env python3
"""Checks that exprun stays fast away from the benchmark's best case, and prints Markdown tables of medians.

Each ratio is to the model's first row. The checks fail if threads or instruction sets change a rate. The results are
read with the Python environment of compare.py, and EXPRUN_BINARY means the same as there.
"""

import argparse
import math
import sys
from pathlib import Path

from checks import CHECKS, Check, Variant
from commands import BenchmarkError, exit_with
from environment import install_peers
from machine import describe_machine
from markdown import table
from measurements import Measurement, medians
from records import Outcome, Records, Trial, load, resume
from simulators import build_exprun, durations, measure_experiment


def measure(binary: Path, check: Check, model: str, variant: Variant, length: float) -> Measurement:
    options = [] if variant.threads is None else ["--threads", str(variant.threads)]
    if variant.scale != 1:
        options += ["--set", f"scale={variant.scale}"]
    if times := check.models[model]:
        # Whole milliseconds are on every model's grid.
        options += durations(*(math.ceil(round(1000 * time * length, 6)) * variant.stretch / 1000 for time in times))
    return measure_experiment(binary, variant.file or model, options, variant.simd, variant.busy)


def run_check(binary: Path, check: Check, records: Records, repeats: int, length: float) -> Outcome:
    outcome = records.checks[check.name] = Outcome(describe_machine(), [])
    for model in check.models:
        trials = [Trial(model, variant.label) for variant in check.variants]
        outcome.trials += trials
        # Taking turns spreads any drift in the machine's speed over all variants.
        for repeat in range(1, repeats + 1):
            print(f"{check.name}: {model}, repeat {repeat}", file=sys.stderr)
            for variant, trial in zip(check.variants, trials, strict=True):
                if trial.failure:
                    continue
                try:
                    trial.repeats.append(measure(binary, check, model, variant, length))
                except BenchmarkError as failure:
                    trial.failure = str(failure)
                records.save()
    return outcome


def trial_row(check: Check, trial: Trial, first: Trial) -> list[str]:
    row = [trial.model, trial.variant, f"{len(trial.repeats)}{', failed' if trial.failure else ''}"]
    if not trial.repeats or not first.repeats:
        return row
    return row + [column.cell(medians(trial.repeats), medians(first.repeats)) for column in check.columns]


def report(check: Check, outcome: Outcome) -> list[str]:
    """Prints the check's table, and gives its problems."""
    rows, problems = [], []
    for model in dict.fromkeys(trial.model for trial in outcome.trials):
        trials = [trial for trial in outcome.trials if trial.model == model]
        rows += [trial_row(check, trial, trials[0]) for trial in trials]
        problems += [f"{check.name}: {model}, {trial.variant}: {trial.failure}" for trial in trials if trial.failure]
        # Compared as text, which keeps every bit and lets a missing rate equal itself.
        rates = {repr(run.rates) for trial in trials for run in trial.repeats}
        if check.needs_equal_rates and len(rates) > 1:
            problems.append(f"{check.name}: the rates of {model} differ between runs: {', '.join(sorted(rates))}")
    header = ["Model", "Variant", "Runs", *(column.heading for column in check.columns)]
    print(f"## {check.title}\n\n{table(header, rows)}\n", flush=True)
    if check.needs_equal_rates and not problems:
        print("All runs of a model gave identical rates.\n", flush=True)
    return problems


def run_checks(
    binary: Path, checks: list[Check], records: Records, repeats: int | None = None, length: float = 1
) -> list[str]:
    problems = []
    for check in checks:
        problems += report(check, run_check(binary, check, records, repeats or check.repeats, length))
    return problems


def report_saved(checks: list[Check], records: Records) -> list[str]:
    saved = [check for check in checks if check.name in records.checks]
    return [problem for check in saved for problem in report(check, records.checks[check.name])]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", nargs="+", choices=[check.name for check in CHECKS], help="run only these")
    parser.add_argument("--repeats", type=int, help="runs to take the median of (default: 3 to 20, by check)")
    parser.add_argument("--length", type=float, default=1, help="a factor for every biological duration (default: 1)")
    files = parser.add_mutually_exclusive_group()
    files.add_argument(
        "--save", type=Path, metavar="FILE.json", help="keep every measurement; may be compare.py's file"
    )
    files.add_argument("--load", type=Path, metavar="FILE.json", help="print saved measurements, and take none")
    arguments = parser.parse_args()
    if (arguments.repeats is not None and arguments.repeats < 1) or not 0 < arguments.length < math.inf:
        parser.error("--repeats and --length must be positive")
    return arguments


def main() -> list[str]:
    arguments = parse_arguments()
    checks = [check for check in CHECKS if arguments.check is None or check.name in arguments.check]
    if arguments.load:
        records = load(arguments.load)
        machines = dict.fromkeys(records.checks[check.name].machine for check in checks if check.name in records.checks)
        if not machines:
            raise BenchmarkError(f"{arguments.load} holds none of these checks")
        print(f"{'; '.join(machines)}. Medians.\n")
        return report_saved(checks, records)
    records, binary = resume(arguments.save), build_exprun()
    install_peers()
    print(f"{describe_machine()}. Medians.\n")
    return run_checks(binary, checks, records, arguments.repeats, arguments.length)


if __name__ == "__main__":
    exit_with(main)
