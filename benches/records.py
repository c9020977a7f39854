"""Holds every measurement taken, and keeps them in a JSON file."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from commands import BenchmarkError
from measurements import Bandwidth, Measurement, Workload, medians
from networks import NETWORKS, Network

FORMAT = 1


@dataclass
class Series:
    """The repeats of one simulator on one thread count. A failure ends them."""

    simulator: str
    threads: int
    repeats: list[Measurement] = field(default_factory=list)
    failure: str | None = None


@dataclass
class Comparison:
    network: Network
    machine: str
    series: list[Series] = field(default_factory=list)
    bandwidths: list[Bandwidth] = field(default_factory=list)
    # exprun's mean over seeds, where the wiring matters.
    mean_rates: dict[str, float] = field(default_factory=dict)

    def medians(self) -> dict[tuple[str, int], Measurement]:
        return {(each.simulator, each.threads): medians(each.repeats) for each in self.series if each.repeats}

    def best(self) -> dict[str, tuple[int, float]]:
        """Each simulator's best thread count, and its wall seconds per biological second. The fastest comes first."""
        best: dict[str, tuple[int, float]] = {}
        for (simulator, threads), each in sorted(self.medians().items(), key=lambda item: item[1].simulate_s):
            best.setdefault(simulator, (threads, each.simulate_s / self.network.biological_s))
        return best


@dataclass
class Trial:
    """The repeats of one variant of a model, in a check of robustness. A failure ends them."""

    model: str
    variant: str
    repeats: list[Measurement] = field(default_factory=list)
    failure: str | None = None


@dataclass
class Outcome:
    machine: str
    trials: list[Trial]


@dataclass
class Records:
    file: Path | None = None
    networks: dict[str, Comparison] = field(default_factory=dict)
    checks: dict[str, Outcome] = field(default_factory=dict)

    def comparisons(self, names: list[str] | None = None) -> list[Comparison]:
        """In the benchmark's order, whichever was measured first."""
        return [self.networks[n.name] for n in NETWORKS if n.name in self.networks and (not names or n.name in names)]

    def save(self) -> None:
        if self.file is None:
            return
        networks = {name: asdict(comparison) for name, comparison in self.networks.items()}
        checks = {name: asdict(outcome) for name, outcome in self.checks.items()}
        # Renaming is atomic, so an interruption cannot leave half a file.
        draft = self.file.with_name(f"{self.file.name}.part")
        write(draft, json.dumps({"format": FORMAT, "networks": networks, "checks": checks}, indent=1) + "\n")
        draft.replace(self.file)


def write(file: Path, text: str) -> None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text, encoding="utf-8")
    except OSError as error:
        raise BenchmarkError(f"cannot write {file}: {error.strerror}") from error


def parse_repeats(saved: dict[str, Any]) -> dict[str, Any]:
    repeats = [{**each, "workload": each["workload"] and Workload(**each["workload"])} for each in saved["repeats"]]
    return {**saved, "repeats": [Measurement(**each) for each in repeats]}


def parse_comparison(saved: dict[str, Any]) -> Comparison:
    fields = saved["network"]
    network = Network(**{**fields, "peers": tuple(fields["peers"]), "threads": tuple(fields["threads"])})
    series = [Series(**parse_repeats(each)) for each in saved["series"]]
    bandwidths = [Bandwidth(**each) for each in saved["bandwidths"]]
    return Comparison(network, saved["machine"], series, bandwidths, saved.get("mean_rates", {}))


def parse_outcome(saved: dict[str, Any]) -> Outcome:
    return Outcome(saved["machine"], [Trial(**parse_repeats(each)) for each in saved["trials"]])


def load(file: Path) -> Records:
    try:
        saved = json.loads(file.read_text(encoding="utf-8"))
        if saved["format"] != FORMAT:
            raise BenchmarkError(f"{file} has format {saved['format']}, and this script reads format {FORMAT}")
        networks = {name: parse_comparison(each) for name, each in saved["networks"].items()}
        return Records(file, networks, {name: parse_outcome(each) for name, each in saved["checks"].items()})
    except OSError as error:
        raise BenchmarkError(f"cannot read {file}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise BenchmarkError(f"{file} is not a file of measurements that --save wrote") from error


def resume(file: Path | None) -> Records:
    records = load(file) if file and file.exists() else Records(file)
    # A file that cannot be written should fail now, and not after the first measurement.
    records.save()
    return records
