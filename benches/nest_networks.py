"""The benchmark's networks in NEST's stock models, which have double precision only.

NEST has no delay of 0, so such synapses get one step. Its conductance neurons use an adaptive Runge-Kutta method.
"""

import math
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import nest  # type: ignore[import-not-found, import-untyped, unused-ignore]
from peer import parse_arguments, print_measurement

Groups = dict[str, Any]
# A copy of the synapse model that the command line names.
SYNAPSE = "chosen"
MOST_HPC_TARGETS = 65_534


def split(cells: Any, excitatory: int) -> Groups:
    return {"excitatory": cells[:excitatory], "inhibitory": cells[excitatory:]}


def at_random(source: Any, target: Any, p: float, weight: float, delay: float) -> None:
    rule = {"rule": "pairwise_bernoulli", "p": p}
    nest.Connect(source, target, rule, {"synapse_model": SYNAPSE, "weight": weight, "delay": delay})


def drive(cells: Any, rate: float, weight: float, delay: float) -> None:
    generator = nest.Create("poisson_generator", params={"rate": rate})
    nest.Connect(generator, cells, syn_spec={"weight": weight, "delay": delay})


def brunel() -> Groups:
    cell = {"tau_m": 20.0, "E_L": 0.0, "V_m": 0.0, "V_th": 20.0, "V_reset": 10.0, "t_ref": 2.0}
    cells = nest.Create("iaf_psc_delta", 10000, cell)
    groups = split(cells, 8000)
    drive(cells, 20000.0, 0.1, 1.5)
    at_random(groups["excitatory"], cells, 0.1, 0.1, 1.5)
    at_random(groups["inhibitory"], cells, 0.1, -0.5, 1.5)
    return groups


def conductance_cells(size: int, **changes: Any) -> Any:
    cell = {"C_m": 200.0, "g_L": 10.0, "E_L": -60.0, "V_m": -60.0, "V_th": -50.0, "V_reset": -60.0, "t_ref": 5.0}
    synapses = {"E_ex": 0.0, "E_in": -80.0, "tau_syn_ex": 5.0, "tau_syn_in": 10.0}
    return nest.Create("iaf_cond_exp", size, {**cell, **synapses, **changes})


def coba() -> Groups:
    cells = conductance_cells(4000, I_e=200.0)
    groups = split(cells, 3200)
    at_random(groups["excitatory"], cells, 0.02, 4.0, 0.8)
    at_random(groups["inhibitory"], cells, 0.02, -51.0, 0.8)
    return groups


def microcircuit() -> Groups:
    sizes = [20683, 5834, 21915, 5479, 4850, 1065, 14395, 2948]
    external = [1600, 1500, 2100, 1900, 2000, 1900, 2900, 2100]
    means = [-68.28, -63.16, -63.33, -63.45, -63.11, -61.66, -66.72, -61.43]
    spreads = [5.36, 4.57, 4.74, 4.94, 4.94, 4.55, 5.46, 4.48]
    # Rows are targets and columns are sources.
    chances = [
        [0.1009, 0.1689, 0.0437, 0.0818, 0.0323, 0, 0.0076, 0],
        [0.1346, 0.1371, 0.0316, 0.0515, 0.0755, 0, 0.0042, 0],
        [0.0077, 0.0059, 0.0497, 0.1350, 0.0067, 0.0003, 0.0453, 0],
        [0.0691, 0.0029, 0.0794, 0.1597, 0.0033, 0, 0.1057, 0],
        [0.1004, 0.0622, 0.0505, 0.0057, 0.0831, 0.3726, 0.0204, 0],
        [0.0548, 0.0269, 0.0257, 0.0022, 0.0600, 0.3158, 0.0086, 0],
        [0.0156, 0.0066, 0.0211, 0.0166, 0.0572, 0.0197, 0.0396, 0.2252],
        [0.0364, 0.0010, 0.0034, 0.0005, 0.0277, 0.0080, 0.0658, 0.1443],
    ]
    w = 87.8085
    cell = {"C_m": 250.0, "tau_m": 10.0, "E_L": -65.0, "V_th": -50.0, "V_reset": -65.0, "t_ref": 2.0}
    cell |= {"tau_syn_ex": 0.5, "tau_syn_in": 0.5}
    layers = [
        nest.Create("iaf_psc_exp", size, {**cell, "I_e": inputs * 8 * w * 0.5e-3, "V_m": nest.random.normal(mean, sd)})
        for size, inputs, mean, sd in zip(sizes, external, means, spreads, strict=True)
    ]
    is_hpc = nest.GetDefaults(SYNAPSE, "sizeof") < nest.GetDefaults("static_synapse", "sizeof")
    if is_hpc and sum(sizes) / nest.local_num_threads > MOST_HPC_TARGETS:
        sys.exit(f"`hpc` synapses reach at most {MOST_HPC_TARGETS} neurons on a thread")
    # A thread holds at most 2^27 synapses of one model, so each source has a copy.
    for a in range(8):
        nest.CopyModel(SYNAPSE, f"from_{a}")
    for b, a in ((b, a) for b in range(8) for a in range(8) if chances[b][a] > 0):
        total = round(math.log1p(-chances[b][a]) / math.log1p(-1 / (sizes[a] * sizes[b])))
        size, delay = (2 * w if (a, b) == (2, 0) else w, 1.5) if a % 2 == 0 else (-4 * w, 0.75)
        synapse = {
            "synapse_model": f"from_{a}",
            # Ten standard deviations from 0, a weight needs no bound.
            "weight": nest.random.normal(size, abs(size) / 10),
            "delay": nest.math.redraw(nest.random.normal(delay, delay / 2), min=0.05, max=math.inf),
        }
        nest.Connect(layers[a], layers[b], {"rule": "fixed_total_number", "N": total}, synapse)
    return {"excitatory": sum(layers[2::2], layers[0]), "inhibitory": sum(layers[3::2], layers[1])}


BUILDERS: dict[str, Callable[[], Groups]] = {builder.__name__: builder for builder in [brunel, coba, microcircuit]}


def record(groups: Groups, start_ms: float) -> Groups:
    recorders = {name: nest.Create("spike_recorder", params={"start": start_ms}) for name in groups}
    for name, recorder in recorders.items():
        nest.Connect(groups[name], recorder, syn_spec={"delay": nest.min_delay})
    return recorders


def main() -> None:
    arguments = parse_arguments(BUILDERS)
    nest.set(local_num_threads=arguments.threads, rng_seed=1)
    nest.verbosity = nest.VerbosityLevel.ERROR
    nest.CopyModel(arguments.synapse, SYNAPSE)
    started = time.perf_counter()
    groups = BUILDERS[arguments.network]()
    recorders = {} if arguments.check else record(groups, 1000 * arguments.settling)
    # NEST finishes its tables of connections when it first runs, and that is construction too.
    nest.Prepare()
    built = time.perf_counter()
    nest.Run(1000 * arguments.settling)
    settled = time.perf_counter()
    nest.Run(1000 * arguments.seconds)
    simulate_s = time.perf_counter() - (settled if arguments.check else built)
    nest.Cleanup()
    maxrss = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if arguments.check:
        recorders = record(groups, nest.biological_time)
        nest.Simulate(1000 * arguments.check)
    counted_s = arguments.check or arguments.seconds
    rates = {name: recorders[name].n_events / len(group) / counted_s for name, group in groups.items()}
    print_measurement(built - started, simulate_s, maxrss, rates)


if __name__ == "__main__":
    main()
