"""Runs Brian2's gallery of examples on the exprun device, and prints a table: which scripts ran and agreed, and how fast.

It uses the Brian2 and the exprun of the Python that runs it, and fetches that Brian2's gallery. docs/brian2.md has the method.
"""

import argparse
import json
import math
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import tarfile
import time
from importlib.metadata import version
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import gallery_agreement as agreement
from cache import cached
from commands import BENCHES, WORK, BenchmarkError, exit_with, run
from machine import describe_machine
from markdown import UNKNOWN, figure, table

BRIAN2 = version("brian2")
HELPERS = ("params.py", "plot_utils.py")
# The seconds that Brian2 may simulate for in a comparison of numbers, and in each run of a timing.
SAMPLING_SECONDS, TIMING_SECONDS = 6, 3
MOST_SNAPSHOTS, MOST_TIMED_CALLS = 24, 12
OUR_SEEDS, THEIR_SEEDS = range(8), range(4)
# A script counts for speed if the standalone program simulates for longer than this.
SHORTEST_TIMED = 1.0
LONGEST_PROCESS = 1800


class ScriptError(Exception):
    """A script has ended with an error. The text is its last line."""

    def verdict(self) -> str:
        feature = str(self).partition("does not support ")[2]
        is_named = feature and not feature.startswith("this network")
        return f"refused: {feature.partition('. ')[0]}" if is_named else f"failed: {self}"


def fetch(folder: Path) -> None:
    download = ["download", "--quiet", "--no-deps", "--no-binary", "brian2", "--dest", str(folder), f"brian2=={BRIAN2}"]
    run([sys.executable, "-m", "pip", *download])
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        archive.extractall(folder, filter="data")


class Script:
    def __init__(self, gallery: Path, name: str) -> None:
        self.source, self.name = gallery / name, name
        self.folder = WORK / f"gallery-{BRIAN2}" / "running" / name.removesuffix(".py")

    def start(self, program: str, mode: str, **options: Any) -> float:
        """Runs it among copies of its neighbours, and gives the seconds that the process took."""
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(parents=True)
        for file in filter(Path.is_file, self.source.parent.iterdir()):
            shutil.copy(file, self.folder)
        command = [sys.executable, str(BENCHES / f"gallery_{program}.py"), mode, self.source.name, json.dumps(options)]
        log, began = self.folder / "log.txt", time.perf_counter()
        with log.open("w") as output:
            environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONUNBUFFERED": "1"}
            process = subprocess.Popen(
                command, cwd=self.folder, env=environment, stdout=output, stderr=output, process_group=0
            )
            try:
                process.wait(LONGEST_PROCESS)
            except subprocess.TimeoutExpired:
                raise ScriptError(f"no end within {LONGEST_PROCESS} s") from None
            finally:
                if process.returncode is None:
                    os.killpg(process.pid, signal.SIGKILL)
        if process.returncode:
            raise self.failure()
        return time.perf_counter() - began

    def failure(self) -> ScriptError:
        lines = (self.folder / "log.txt").read_text(errors="replace").strip().splitlines()
        return ScriptError(next((line for line in reversed(lines) if "Unsupported: " in line), "".join(lines[-1:])))

    def result(self, name: str) -> Any:
        if not (file := self.folder / f"{name}.pickle").exists():
            raise self.failure()
        return pickle.loads(file.read_bytes())

    def ran(self) -> dict[str, Any]:
        return {"verdict": "yes", "seconds": self.start("script", "run_whole")}

    def samples(self, device: str, seeds: range, count: int, seconds: float = math.inf, **ways: bool) -> list[Any]:
        options = {"nudged": False, "extended": False} | ways
        self.start(
            "sampling", "take_samples", device=device, seeds=list(seeds), snapshots=count, seconds=seconds, **options
        )
        return [self.result(str(seed)) for seed in seeds]

    def agreed(self) -> dict[str, Any]:
        if not re.search(r"\brun\(", self.source.read_text(encoding="utf-8")):
            return {"verdict": "yes, without a run"}
        verdict = self.compared(extended=False)["verdict"]
        if verdict.startswith("no:") and "SpatialNeuron" in self.source.read_text(encoding="utf-8"):
            plain = verdict.removeprefix("no: ")
            verdict = f"{self.compared(extended=True)['verdict']}, with cables in extended precision; without, {plain}"
        return {"verdict": verdict}

    def compared(self, extended: bool) -> dict[str, Any]:
        (theirs,) = self.samples("numpy", range(1), MOST_SNAPSHOTS, SAMPLING_SECONDS, extended=extended)
        (ours,) = self.samples("exprun", range(1), len(theirs))
        found = agreement.differences(ours, theirs)[: sum(not it["is_random"] for it in ours)]
        close = agreement.count_within(found, agreement.TOLERANCE)
        if close < len(found):
            (nudged,) = self.samples("numpy", range(1), close + 1, nudged=True, extended=extended)
            if agreement.count_within(agreement.differences(nudged, theirs), agreement.SENSITIVE) > close:
                return {
                    "verdict": f"no: {found[close][1]} is off by {found[close][0]:.1e} at step {theirs[close]['steps']}"
                }
        elif len(found) < len(theirs):
            others = [theirs, *self.samples("numpy", THEIR_SEEDS[1:], len(theirs))]
            problem = agreement.statistical_difference(
                [ours, *self.samples("exprun", OUR_SEEDS[1:], len(theirs))], others
            )
            return {
                "verdict": f"no: {problem}" if problem else f"yes, statistically over {theirs[-1]['steps']:,} steps"
            }
        if not agreement.has_action(theirs[:close], theirs):
            return {"verdict": "no: nothing happens in the steps that can be compared"}
        largest, beyond = max(found[:close])[0], ", and sensitive beyond" * (close < len(found))
        return {"verdict": f"yes, to {largest:.0e} over {theirs[close - 1]['steps']:,} steps{beyond}"}

    def standalone(self) -> dict[str, Any]:
        """With and without OpenMP, whichever is faster."""
        timings: list[dict[str, Any]] = []
        for threads in sorted({1, os.cpu_count() or 1}):
            whole = self.start(
                "timing", "time_standalone", threads=threads, seconds=TIMING_SECONDS, calls=MOST_TIMED_CALLS
            )
            seconds, durations = zip(*self.result("timing"))
            timings.append({"simulation": sum(seconds), "whole": whole, "durations": durations, "threads": threads})
            if sum(seconds) <= SHORTEST_TIMED:
                break
        return min(timings, key=lambda it: it["simulation"] / max(sum(it["durations"]), 1e-300))

    def speed(self) -> dict[str, Any]:
        ingredients: list[str | Path] = [
            self.source,
            BENCHES / "gallery_script.py",
            BENCHES / "gallery_timing.py",
            describe_machine(),
            str((TIMING_SECONDS, MOST_TIMED_CALLS)),
        ]
        _, theirs = cached(f"gallery-{BRIAN2}/standalone/{self.name}", ingredients, lambda _: attempt(self.standalone))
        if "verdict" in theirs:
            return {"verdict": f"standalone {theirs['verdict']}"}
        whole = self.start("timing", "time_exprun", durations=theirs["durations"])
        return {"theirs": theirs, "ours": {"simulation": sum(self.result("timing")), "whole": whole}}


def attempt(step: Any) -> dict[str, Any]:
    try:
        return dict(step())
    except ScriptError as error:
        return {"verdict": error.verdict()}


def row(name: str, found: dict[str, Any]) -> list[str]:
    cells = [name, *(found.get(step, {}).get("verdict", UNKNOWN).replace("|", "/") for step in ("ran", "agreed"))]
    if "ours" not in (speed := found.get("speed", {})):
        return [*cells, speed.get("verdict", UNKNOWN)]
    theirs, ours = speed["theirs"], speed["ours"]
    seconds = [
        theirs["simulation"],
        ours["simulation"],
        theirs["simulation"] / ours["simulation"],
        theirs["whole"],
        ours["whole"],
    ]
    return [*cells, *map(figure, seconds)]


def totals(found: dict[str, dict[str, Any]]) -> list[str]:
    ran, agreed = (
        [it[step]["verdict"].startswith("yes") for it in found.values() if step in it] for step in ("ran", "agreed")
    )
    lines = [
        f"Brian2 {BRIAN2}, on {describe_machine()}. Ran: {sum(ran)} of {len(ran)}. Agreed: {sum(agreed)} of {len(agreed)}."
    ]
    timed = [it["speed"] for it in found.values() if "ours" in it.get("speed", {})]
    timed = [it for it in timed if it["theirs"]["simulation"] > SHORTEST_TIMED]
    for measure, words in (("simulation", "Simulation"), ("whole", "From command to result")) if timed else ():
        ratios = [it["theirs"][measure] / it["ours"][measure] for it in timed]
        lines.append(
            f"{words}, over the {len(timed)} scripts that take standalone more than {SHORTEST_TIMED:g} s: "
            f"{figure(geometric_mean(ratios))} times as fast in the geometric mean, and {figure(min(ratios))} at the least."
        )
    return lines


def main() -> list[str]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "scripts", nargs="*", help="their paths within the gallery, or parts of them; all if none is given"
    )
    parser.add_argument("--steps", nargs="+", choices=["ran", "agreed", "speed"], default=["ran", "agreed", "speed"])
    arguments = parser.parse_args()
    folder, _ = cached(f"gallery-{BRIAN2}/source", [BRIAN2], fetch)
    gallery = next(folder.glob("*/examples"))
    names = sorted(file.relative_to(gallery).as_posix() for file in gallery.rglob("*.py") if file.name not in HELPERS)
    if unknown := [part for part in arguments.scripts if not any(part in name for name in names)]:
        raise BenchmarkError(f"the gallery has no script like `{unknown[0]}`")
    found: dict[str, dict[str, Any]] = {}
    for name in (it for it in names if any(part in it for part in arguments.scripts or [""])):
        script, steps = Script(gallery, name), found.setdefault(name, {})
        for step in arguments.steps:
            if steps.get("ran", {"verdict": "yes"})["verdict"] == "yes":
                steps[step] = attempt(getattr(script, step))
        print(" | ".join(row(name, steps)), file=sys.stderr)
    seconds = [
        "standalone simulates (s)",
        "exprun simulates (s)",
        "ratio",
        "standalone in all (s)",
        "exprun in all (s)",
    ]
    print(
        table(["script", "ran", "agreed", *seconds], [row(*each) for each in found.items()]),
        "",
        *totals(found),
        sep="\n",
    )
    verdicts = [(name, it.get("verdict", "")) for name, steps in found.items() for it in steps.values()]
    return [f"{name}: {verdict}" for name, verdict in verdicts if verdict.startswith(("no:", "failed:"))]


if __name__ == "__main__":
    exit_with(main)
