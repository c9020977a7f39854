"""What one run gives, and the median of several."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from statistics import median


@dataclass(frozen=True)
class Workload:
    """What exprun says that it ran. Events and their bytes are 0 unless the experiment reports `traffic`."""

    threads: int
    instruction_set: str
    synapses: int
    biological_s: float
    events: float
    event_bytes: float


@dataclass(frozen=True)
class Measurement:
    build_s: float
    simulate_s: float
    # From the command to the result.
    total_s: float
    peak_bytes: float
    rates: dict[str, float]
    # The share of the CPU time wanted that the hypervisor withheld, where the system tells.
    stolen: float | None
    workload: Workload | None = None
    # Which way of writing the model was the fastest, where several were tried.
    variant: str = ""


@dataclass(frozen=True)
class Bandwidth:
    threads: int
    bytes_per_s: float
    stolen: float | None


def median_of_known(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return median(known) if known else None


def medians(repeats: list[Measurement]) -> Measurement:
    """exprun's runs repeat exactly, so the first one's workload stands for all."""
    return replace(
        repeats[0],
        build_s=median(each.build_s for each in repeats),
        simulate_s=median(each.simulate_s for each in repeats),
        total_s=median(each.total_s for each in repeats),
        peak_bytes=median(each.peak_bytes for each in repeats),
        rates={name: median(each.rates[name] for each in repeats) for name in repeats[0].rates},
        stolen=median_of_known(each.stolen for each in repeats),
    )
