"""The networks of the benchmark, and how each is run."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Network:
    """A model written as NAME.exp, and as a function of that name in each peer's script.

    It settles for `settling_s` and is then probed for `seconds`. The experiment reports a table `rates` with one row,
    and a column in Hz for each group that the peers' functions name. Rates may differ by the share `tolerance`.
    One that `is_memory_bound` also reports `traffic`, whose rows add up to the whole run's `events` and their `bytes`.

    A network with `check_s` is measured as the microcircuit's own benchmarks do it. The settling is not timed, the
    `seconds` are timed with nothing recorded, and the rates come from a further `check_s` that is not timed either.
    """

    name: str
    title: str
    precision: str
    settling_s: float
    seconds: float
    peers: tuple[str, ...] = ("brian2",)
    threads: tuple[int, ...] = (1, 2)
    tolerance: float = 0.05
    is_timed_by_protocol: bool = False
    is_memory_bound: bool = False
    check_s: float = 0

    @property
    def biological_s(self) -> float:
        """The biological seconds that are timed."""
        return self.seconds if self.check_s else self.settling_s + self.seconds


# Simulators do not share seeds, and in these small random networks a rate varies by 5 to 10 % (s.d.) with the wiring.
# So each peer's run is held against exprun's mean over several seeds.
SMALL = 0.2
SEEDS = 10

NETWORKS = [
    Network("balanced", "Balanced cortex, 40,000 neurons", "single", 0.5, 2, is_memory_bound=True),
    Network("memories", "The same with 2,000 memories", "single", 0.5, 0.5, peers=()),
    Network("brunel", "Brunel, 10,000 neurons", "single", 0.2, 1, peers=("brian2", "nest"), tolerance=SMALL),
    Network("coba", "COBA, variant B", "single", 0.5, 4.5, peers=("brian2", "nest"), tolerance=SMALL),
    Network("vogels", "Vogels 2011, plastic, first 10 s", "double", 0, 10),
    Network("stp", "Short-term plasticity network", "double", 0.3, 2.7, tolerance=SMALL),
    Network("hodgkin_huxley", "4,000 Hodgkin-Huxley neurons", "double", 0.2, 0.8, tolerance=SMALL),
    Network(
        "microcircuit", "Microcircuit, DC drive", "single", 0.5, 2, peers=("nest",), is_memory_bound=True, check_s=0.5
    ),
    Network("theta", "Theta neurons, Fig. 3b", "double", 1.5, 0.5, threads=(1,), is_timed_by_protocol=True),
    Network("balance_neuron", "One neuron, 1,000 plastic inputs", "double", 20, 80, threads=(1,)),
]
