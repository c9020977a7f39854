"""The checks of robustness: which variants of which models each one sets side by side, and what it shows of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from commands import BenchmarkError
from markdown import figure, percent, rate_list
from measurements import Measurement, Workload


@dataclass(frozen=True)
class Variant:
    """One way to run a model. Without `threads`, exprun chooses; `file` is for another .exp file than the model's."""

    label: str
    threads: int | None = 1
    busy: int = 0
    simd: str | None = None
    scale: int = 1
    stretch: int = 1
    file: str | None = None


@dataclass(frozen=True)
class Column:
    """`cell` is given a variant's medians, and then those of the model's first variant."""

    heading: str
    cell: Callable[[Measurement, Measurement], str]


@dataclass(frozen=True)
class Check:
    """`models` gives the biological seconds of settling and of probing, or None where the protocol decides."""

    name: str
    title: str
    models: dict[str, tuple[float, float] | None]
    variants: list[Variant]
    columns: list[Column]
    repeats: int = 5
    needs_equal_rates: bool = False


def work(run: Measurement) -> Workload:
    if run.workload is None:
        raise BenchmarkError("a check holds a measurement that is not exprun's")
    return run.workload


def plain(heading: str, quantity: Callable[[Measurement], float]) -> Column:
    return Column(heading, lambda run, _: figure(quantity(run)))


def with_ratio(heading: str, quantity: Callable[[Measurement], float]) -> list[Column]:
    return [plain(heading, quantity), Column("Ratio", lambda run, first: f"{quantity(run) / quantity(first):.2f}")]


def ns_per_event(run: Measurement) -> float:
    return 1e9 * run.simulate_s / (work(run).events or math.nan)


TIME = with_ratio("Wall s per biological s", lambda run: run.simulate_s / work(run).biological_s)
PER_EVENT = with_ratio("ns per synaptic event", ns_per_event)
MEMORY = with_ratio("Peak memory (MiB)", lambda run: run.peak_bytes / 2**20)
PER_SYNAPSE = with_ratio("Peak bytes per synapse", lambda run: run.peak_bytes / work(run).synapses)
THREADS = Column("Threads", lambda run, _: str(work(run).threads))
RATES = Column("Rates (Hz)", lambda run, _: rate_list(run.rates))
STOLEN = Column("Stolen (%)", lambda run, _: percent(run.stolen))

# About a second of wall time each, on one thread.
BRIEF: dict[str, tuple[float, float] | None] = {
    "coba": (0.5, 14.5),
    "vogels": (0, 1),
    "stp": (0.3, 3.7),
    "hodgkin_huxley": (0.2, 0.6),
    "brunel": (0.2, 1.8),
    "balance_neuron": (10, 50),
}
# Shorter, since one variant does ten times the work.
SCALED: dict[str, tuple[float, float] | None] = {"brunel": (0.2, 0.8), "coba": (0.5, 4.5)}

CHECKS = [
    Check(
        "startup",
        "Start-up",
        {"one_step": None},
        [Variant("default threads", None)],
        [plain("Whole command (ms)", lambda run: 1000 * run.total_s), MEMORY[0]],
        repeats=20,
    ),
    Check(
        "threads",
        "The default number of threads",
        BRIEF,
        [Variant("1 thread"), Variant("default threads", None)],
        [THREADS, *TIME, STOLEN],
        needs_equal_rates=True,
    ),
    Check(
        "crowding",
        "More threads than free cores",
        {name: BRIEF[name] for name in ("brunel", "vogels")},
        [
            Variant("1 thread, idle"),
            Variant("2 threads, idle", 2),
            Variant("8 threads, idle", 8),
            Variant("1 thread, 1 busy process", busy=1),
            Variant("default threads, 1 busy process", None, busy=1),
            Variant("1 thread, 2 busy processes", busy=2),
            Variant("default threads, 2 busy processes", None, busy=2),
        ],
        [THREADS, *TIME, STOLEN],
        needs_equal_rates=True,
    ),
    Check(
        "simd",
        "Instruction sets, on one thread",
        {"balanced": (0.5, 0.5), "coba": BRIEF["coba"]},
        [Variant(name, simd=name) for name in ("avx512", "avx2", "scalar")],
        [Column("Set used", lambda run, _: work(run).instruction_set), *TIME, RATES, STOLEN],
        repeats=3,
        needs_equal_rates=True,
    ),
    Check(
        "size",
        "Ten times the neurons, with as many inputs each, on one thread",
        SCALED,
        [Variant("scale 1"), Variant("scale 10", scale=10)],
        [*PER_EVENT, MEMORY[0], *PER_SYNAPSE, RATES, STOLEN],
        repeats=3,
    ),
    Check(
        "duration",
        "Ten times the duration, on one thread",
        SCALED,
        [Variant("duration 1"), Variant("duration 10", stretch=10)],
        [plain("Biological s", lambda run: work(run).biological_s), *PER_EVENT, *MEMORY, STOLEN],
        repeats=3,
    ),
    Check(
        "generality",
        "Other ways to write a model, on one thread",
        {"coba": BRIEF["coba"]},
        [
            Variant("standard model"),
            Variant("other names and order", file="coba_rewritten"),
            Variant("a leak for each neuron", file="coba_varied"),
        ],
        [*TIME, *PER_EVENT, RATES, STOLEN],
    ),
]
