"""The balanced cortex of Mongillo, Rumpel & Loewenstein 2018 (Nature Neuroscience 21:1463) in Brian2.

The same network as `balanced.exp`: 40,000 neurons and 410 million synapses. The paper has no delays; here E->E is
delayed by one step, because without that the network locks into regular firing on a fixed time grid.
"""

import math
from typing import Any

import brian2 as b2  # type: ignore[import-not-found, import-untyped, unused-ignore]
from brian2_standalone import COUNT_SPIKE, COUNTER, measure

DT = 0.05 * b2.ms


def population(size: int, drive_mv: float, namespace: dict[str, Any]) -> Any:
    cells = b2.NeuronGroup(
        size,
        # "unless refractory" also discards the input that arrives meanwhile.
        f"dv/dt = (drive - v) / tau : volt (unless refractory)\n{COUNTER}",
        threshold="v >= 33*mV",
        reset=f"v = 24.75*mV\n{COUNT_SPIKE}",
        refractory=1 * b2.ms,
        method="exact",
        namespace={"drive": drive_mv * b2.mV, "tau": 10 * b2.ms, **namespace},
    )
    cells.v = "33*mV - 13*mV * sqrt(-2 * log(1 - rand()))"
    return cells


def projection(source: Any, target: Any, p: float, mean_mv: float, mean_square_mv2: float, delay: Any = None) -> Any:
    """Independent pairs with log-normal weights, which are inhibitory if the mean is negative."""
    # A delay given here is stored once, not for each synapse, and takes the spike queue's fast path.
    synapses = b2.Synapses(
        source, target, "w : volt (constant)", on_pre="v_post += w", delay=0 * b2.ms if delay is None else delay
    )
    synapses.connect(condition="i != j" if source is target else None, p=p)
    variance = math.log(mean_square_mv2 / mean_mv**2)
    synapses.w = f"{mean_mv} * mV * exp({math.sqrt(variance)} * randn() - {variance / 2})"
    return synapses


def build(namespace: dict[str, Any]) -> tuple[dict[str, Any], list[Any]]:
    excitatory = population(32000, 77.6, namespace)
    inhibitory = population(8000, 57.8, namespace)
    synapses = [
        projection(excitatory, excitatory, 0.2, 0.37, 0.26, delay=DT),
        projection(excitatory, inhibitory, 0.3, 0.66, 0.65),
        projection(inhibitory, excitatory, 0.4, -0.44, 0.49),
        projection(inhibitory, inhibitory, 0.4, -0.54, 0.53),
    ]
    return {"excitatory": excitatory, "inhibitory": inhibitory}, synapses


if __name__ == "__main__":
    measure(build, DT)
