"""The benchmark's networks in Brian2, each the same model as the `.exp` file of its name."""

import math
import random
from collections.abc import Callable
from typing import Any

import brian2 as b2  # type: ignore[import-not-found, import-untyped, unused-ignore]
from brian2_standalone import Model, measure, neurons

ms, mV, nS = b2.ms, b2.mV, b2.nS


def split(cells: Any, excitatory: int) -> dict[str, Any]:
    return {"excitatory": cells[:excitatory], "inhibitory": cells[excitatory:]}


def at_random(source: Any, target: Any, p: float, on_pre: str, model: str = "", **options: Any) -> Any:
    # A delay given here is stored once, not for each synapse, and takes the spike queue's fast path.
    synapses = b2.Synapses(source, target, model, on_pre=on_pre, **{"delay": 0 * ms, **options})
    synapses.connect(p=p)
    return synapses


def balanced() -> Model:
    def population(size: int, drive: float) -> Any:
        # "unless refractory" also discards the input that arrives meanwhile.
        equation = f"dv/dt = ({drive}*mV - v) / (10*ms) : volt (unless refractory)"
        cells = neurons(size, equation, "v >= 33*mV", "v = 24.75*mV", refractory=1 * ms, method="exact")
        cells.v = "33*mV - 13*mV * sqrt(-2 * log(1 - rand()))"
        return cells

    def projection(source: Any, target: Any, p: float, mean: float, mean_square: float, delay: Any = 0 * ms) -> Any:
        synapses = b2.Synapses(source, target, "w : volt (constant)", on_pre="v_post += w", delay=delay)
        synapses.connect(condition="i != j" if source is target else None, p=p)
        variance = math.log(mean_square / mean**2)
        synapses.w = f"{mean} * mV * exp({math.sqrt(variance)} * randn() - {variance / 2})"
        return synapses

    b2.defaultclock.dt = 0.05 * ms
    e, i = population(32000, 77.6), population(8000, 57.8)
    synapses = [
        projection(e, e, 0.2, 0.37, 0.26, delay=0.05 * ms),
        projection(e, i, 0.3, 0.66, 0.65),
        projection(i, e, 0.4, -0.44, 0.49),
        projection(i, i, 0.4, -0.54, 0.53),
    ]
    return Model({"excitatory": e, "inhibitory": i}, [e, i, *synapses])


def brunel() -> Model:
    equation = "dv/dt = -v / (20*ms) : volt (unless refractory)"
    cells = neurons(10000, equation, "v > 20*mV", "v = 10*mV", refractory=2 * ms, method="exact")
    groups = split(cells, 8000)
    parts = [
        b2.PoissonInput(cells, "v", 1000, 20 * b2.Hz, "0.1*mV"),
        at_random(groups["excitatory"], cells, 0.1, "v_post += 0.1*mV", delay=1.5 * ms),
        at_random(groups["inhibitory"], cells, 0.1, "v_post -= 0.5*mV", delay=1.5 * ms),
    ]
    return Model(groups, [cells, *parts])


def conductance_cells(size: int, i_ext: float, c_m: float = 200, g_l: float = 10) -> Any:
    currents = f"{g_l}*nS * (-60*mV - v) - g_e * v + g_i * (-80*mV - v) + {i_ext}*pA"
    equations = f"""dv/dt = ({currents}) / ({c_m}*pF) : volt (unless refractory)
        dg_e/dt = -g_e / (5*ms) : siemens
        dg_i/dt = -g_i / (10*ms) : siemens"""
    cells = neurons(size, equations, "v > -50*mV", "v = -60*mV", refractory=5 * ms, method="euler")
    cells.v = -60 * mV
    return cells


def coba() -> Model:
    cells = conductance_cells(4000, i_ext=200)
    groups = split(cells, 3200)
    excitation = at_random(groups["excitatory"], cells, 0.02, "g_e_post += 4*nS", delay=0.8 * ms)
    inhibition = at_random(groups["inhibitory"], cells, 0.02, "g_i_post += 51*nS", delay=0.8 * ms)
    return Model(groups, [cells, excitation, inhibition])


def traces(**time_constants: float) -> str:
    return "".join(f"d{name}/dt = -{name} / ({tau}*ms) : 1 (event-driven)\n" for name, tau in time_constants.items())


def vogels() -> Model:
    cells = conductance_cells(10000, i_ext=200)
    groups = split(cells, 8000)
    e, i = groups.values()
    plastic = at_random(
        i,
        e,
        0.02,
        "g_i_post += w; x += 1; w = clip(w + 0.01*nS * (y - 0.12), 0*nS, 100*nS)",
        model=traces(x=20, y=20) + "w : siemens",
        on_post="y += 1; w = clip(w + 0.01*nS * x, 0*nS, 100*nS)",
    )
    fixed = [at_random(e, cells, 0.02, "g_e_post += 0.3*nS"), at_random(i, i, 0.02, "g_i_post += 3*nS")]
    return Model(groups, [cells, plastic, *fixed])


def stp() -> Model:
    def releasing(source: Any, p: float, onto: str, weight: float) -> Any:
        model = "du/dt = -3.33*Hz * u : 1 (event-driven)\ndx/dt = 2*Hz * (1 - x) : 1 (event-driven)"
        on_pre = f"u += 0.6 * (1 - u); {onto}_post += {weight}*nS * u * x; x -= u * x"
        synapses = at_random(source, cells, p, on_pre, model)
        synapses.x = 1
        return synapses

    cells = conductance_cells(4000, i_ext=0, c_m=198, g_l=9.99)
    cells.v = "-60*mV + 10*mV * rand()"
    groups = split(cells, 3200)
    drive = b2.PoissonInput(cells, "g_e", 160, 47.7 * b2.Hz, "0.05*nS")
    synapses = [releasing(groups["excitatory"], 0.05, "g_e", 0.05), releasing(groups["inhibitory"], 0.2, "g_i", 1)]
    return Model(groups, [cells, drive, *synapses])


def hodgkin_huxley() -> Model:
    # Written with exp, which the compiler vectorises, where exprel would be a call for each neuron.
    equations = """
        dv/dt = (10*nS * (-60*mV - v) + i_na + i_k - g_e * v + g_i * (-80*mV - v)) / (200*pF) : volt
        i_na = 20*uS * m*m*m * h * (50*mV - v) : amp
        i_k = 6*uS * n*n*n*n * (-90*mV - v) : amp
        dm/dt = (a_m * (1 - m) - b_m * m) / ms : 1
        dh/dt = (a_h * (1 - h) - b_h * h) / ms : 1
        dn/dt = (a_n * (1 - n) - b_n * n) / ms : 1
        dg_e/dt = -g_e / (5*ms) : siemens
        dg_i/dt = -g_i / (10*ms) : siemens
        x = v / mV + 63 : 1
        a_m = 0.32 * (13 - x) / (exp((13 - x) / 4) - 1) : 1
        b_m = 0.28 * (x - 40) / (exp((x - 40) / 5) - 1) : 1
        a_h = 0.128 * exp((17 - x) / 18) : 1
        b_h = 4 / (1 + exp((40 - x) / 5)) : 1
        a_n = 0.032 * (15 - x) / (exp((15 - x) / 5) - 1) : 1
        b_n = 0.5 * exp((10 - x) / 40) : 1"""
    cells = neurons(4000, equations, "v > -20*mV", "", refractory=3 * ms, method="exponential_euler")
    cells.v = "(-65 + 5 * randn()) * mV"
    cells.g_e = "(40 + 15 * randn()) * nS"
    cells.g_i = "(200 + 120 * randn()) * nS"
    groups = split(cells, 3200)
    excitation = at_random(groups["excitatory"], cells, 0.02, "g_e_post += 6*nS")
    inhibition = at_random(groups["inhibitory"], cells, 0.02, "g_i_post += 67*nS")
    return Model(groups, [cells, excitation, inhibition])


def theta() -> Model:
    b2.defaultclock.dt = 0.01 * ms
    # Slots of 20 units: 10 of rest, 40 that each stimulate one module, and 50 of rest, the last 25 with fast learning.
    choices = random.Random(1)
    modules = [-1] * 10 + [choices.randrange(2) for _ in range(40)] + [-1] * 50
    namespace = {
        "stimulated": b2.TimedArray(modules, dt=20 * ms),
        "slow": b2.TimedArray([1e-5] * 75 + [1.0] * 25, dt=20 * ms),
    }
    # Brian2 reads multiplicative noise in Stratonovich's sense, and integrates it by Heun's method.
    equations = """
        dphase/dt = (1 - cos(phase) + (1 + cos(phase)) * (eta + coupling + drive)) / ms
            + 0.1 * (1 + cos(phase)) * xi / sqrt(ms) : 1
        drive = 3 * int(module == stimulated(t)) : 1 (constant over dt)
        coupling : 1
        eta : 1 (constant)
        module : 1 (constant)"""
    cells = neurons(100, equations, "phase >= pi", "phase -= 2*pi", method="heun", namespace=namespace)
    cells.phase = "pi * (2 * rand() - 1)"
    cells.eta = "1.5 + 0.01 * randn()"
    cells.module = "i // 40"
    model = """
        dw/dt = (slow(t) + fast * int(abs(drive_pre) > 0.1)) * abs(w) * (1 - abs(w)) * window / ms : 1 (clock-driven)
        window = exp(-distance * (log(2) / 0.1)) - exp((distance - pi) * (log(2) / 0.5)) : 1
        distance = pi - abs(pi - abs(phase_pre - phase_post)) : 1
        coupling_post = w * sin(phase_pre - phase_post) / 99 : 1 (summed)
        fast : 1 (constant)"""
    synapses = b2.Synapses(cells, cells, model, method="euler", namespace=namespace)
    synapses.connect("i != j")
    synapses.w = "(1e-5 + (1 - 2e-5) * rand()) * (1 - 2 * int(i >= 80))"
    synapses.fast = "0.1 * int(i < 80 and j < 80)"
    return Model(split(cells, 80), [cells, synapses])


def balance_neuron() -> Model:
    equations = """
        du/dt = (-65*mV - u + g_ahp * (-80*mV - u) - g_ampa * u + i_nmda - i_gaba) / (30*ms) : volt (unless refractory)
        i_nmda = -g_nmda * unblocked * u : volt
        i_gaba = g_gaba * (u + 80*mV) : volt
        dg_ampa/dt = -g_ampa / (5*ms) : 1
        dg_nmda/dt = -g_nmda / (150*ms) : 1
        dg_gaba/dt = -g_gaba / (10*ms) : 1
        dg_ahp/dt = -g_ahp / (100*ms) : 1
        dexcitation/dt = (i_nmda - excitation) / (10*ms) : volt
        dinhibition/dt = (i_gaba - inhibition) / (100*ms) : volt
        dnmda_charge/dt = i_nmda : volt * second
        dgaba_charge/dt = i_gaba : volt * second
        unblocked : 1"""
    cell = neurons(1, equations, "u >= -50*mV", "u = -60*mV; g_ahp += 5", refractory=5 * ms, method="exponential_euler")
    cell.u = -65 * mV
    cell.run_regularly(
        "unblocked += int(not_refractory) * (1 / (1 + 0.15 * exp(-0.08 * u / mV)) - unblocked)", when="end"
    )
    e = neurons(800, "", "rand() < 10*Hz * dt", "", refractory=5 * ms)
    i = neurons(200, "", "rand() < 20*Hz * dt", "", refractory=2.5 * ms)
    excitation = at_random(
        e,
        cell,
        1,
        "g_ampa_post += w; g_nmda_post += w; w = clip(w + 0.0094 - 0.045 * y, 1e-6, 1.15); x += 1",
        model=traces(x=16.8, y=33.7, z=100) + "w : 1",
        on_post="w = clip(w + 0.001 * x * z, 1e-6, 1.15); y += 1; z += 1",
    )
    imbalance = "1.5e-8 / mV**2 * excitation_post * (excitation_post - 0.855 * inhibition_post)"
    inhibition = at_random(
        i,
        cell,
        1,
        f"g_gaba_post += w; w = clip(w + {imbalance} * y, 1e-6, 10); x += 1",
        model=traces(x=20, y=20) + "w : 1",
        on_post=f"w = clip(w + {imbalance} * x, 1e-6, 10); y += 1",
    )
    excitation.w, inhibition.w = 0.11, 0.7
    return Model({"cell": cell, "excitatory": e, "inhibitory": i}, [cell, e, i, excitation, inhibition])


BUILDERS: list[Callable[[], Model]] = [balanced, brunel, coba, vogels, stp, hodgkin_huxley, theta, balance_neuron]

if __name__ == "__main__":
    measure({builder.__name__: builder for builder in BUILDERS})
