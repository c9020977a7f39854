"""Each model runs in Brian2's own runtime and on the device, and must give the same."""

import gc
from pathlib import Path

import exprun
import numpy as np
import pytest
from brian2 import (
    DEFAULT_FUNCTIONS,
    Cylinder,
    EventMonitor,
    Function,
    Hz,
    Network,
    NeuronGroup,
    PoissonGroup,
    PoissonInput,
    PopulationRateMonitor,
    Section,
    Soma,
    SpatialNeuron,
    SpikeGeneratorGroup,
    SpikeMonitor,
    StateMonitor,
    Synapses,
    TimedArray,
    check_units,
    cm,
    defaultclock,
    device,
    linked_var,
    ms,
    mV,
    nA,
    network_operation,
    ohm,
    prefs,
    seed,
    set_device,
    siemens,
    uF,
    um,
)
from brian2.utils.logger import catch_logs
from exprun.brian2 import Unsupported


@pytest.fixture(autouse=True, scope="module")
def quick_collections():
    gc.freeze()
    prefs.codegen.target = "numpy"


def on(name, model, *arguments):
    set_device(name)
    defaultclock.dt = 0.1 * ms
    seed(1)
    return [np.array(values) for values in model(*arguments)]


def agree(model, *arguments):
    for ours, theirs in zip(on("exprun", model, *arguments), on("runtime", model, *arguments), strict=True):
        assert np.ptp(theirs) > 0, "the model must do something"
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9 * np.abs(theirs).max())


def cells(size=12, more="", **options):
    options = {"threshold": "v > 1", "reset": "v = 0", "refractory": 1.25 * ms, "method": "euler"} | options
    equations = f"dv/dt = (drive + g - v) / (4*ms) : 1 (unless refractory)\ndg/dt = -g / (2*ms) : 1\ndrive : 1\n{more}"
    group = NeuronGroup(size, equations, **options)
    group.v, group.drive = "rand()", "1.2 + rand()"
    return group


def watched(group, *others, runs=(20,), between=lambda net: None, **options):
    spikes, states = SpikeMonitor(group), StateMonitor(group, ["v", "g"], [5, 0, 3], **options)
    net = Network(group, spikes, states, *others)
    for duration in runs:
        net.run(duration * ms)
        between(net)
    return [spikes.t, spikes.i, states.v, states.t, group.v[:]]


def joined(group, *arguments, **options):
    synapses = Synapses(group, group, *arguments, **options)
    synapses.connect(p=0.4)
    return synapses


@pytest.mark.parametrize("method", ["exact", "euler", "rk2", "rk4", "exponential_euler", "heun"])
def test_methods(method):
    agree(lambda: watched(cells(method=method)))


@pytest.mark.parametrize("refractory", ["(1 + i / 7) * ms", "g > 0.5"])
def test_refractoriness(refractory):
    agree(lambda: watched(cells(refractory=refractory, reset="v = 0; g += 1"), runs=(7, 13)))


@pytest.mark.parametrize("when", ["start", "thresholds", "after_thresholds", "end"])
@pytest.mark.parametrize("dt", [0.1, 0.7])
def test_monitors_at_any_moment(when, dt):
    agree(lambda: watched(cells(), runs=(3, 12.3), when=when, dt=dt * ms))


def delayed(group):
    synapses = joined(group, "w : 1", on_pre="g += w")
    synapses.w, synapses.delay = "rand() - 0.5", "rand() * 4 * ms"
    return synapses


def test_spikes_in_flight_outlast_a_run():
    def model():
        group = cells()
        return watched(group, delayed(group), runs=(5, 0.1, 6, 9))

    agree(model)


@pytest.mark.parametrize("change", ["weights", "delays", "dt"])
def test_changes_between_runs(change):
    def model():
        group = cells()
        synapses = delayed(group)

        def between(_):
            if change == "weights":
                synapses.w[:5], group.drive = 0.3, "drive * 1.1"
            elif change == "delays":
                synapses.delay = "rand() * 2 * ms"
            else:
                defaultclock.dt = 0.05 * ms

        return watched(group, synapses, runs=(6, 6, 6), between=between)

    agree(model)


def test_store_and_restore():
    def model():
        group = cells()
        spikes = SpikeMonitor(group)
        net = Network(group, delayed(group), spikes)
        net.run(8 * ms)
        net.store()
        net.run(5 * ms)
        net.restore()
        group.drive += 0.2
        net.run(8 * ms)
        return spikes.t, spikes.i, group.v[:]

    agree(model)


def test_event_driven_traces_that_start_away_from_rest():
    def model():
        group = cells()
        synapses = joined(
            group,
            "w : 1\ndx/dt = -x / (5*ms) : 1 (event-driven)\ndy/dt = -y / (7*ms) : 1 (event-driven)",
            on_pre="g += w; x += 0.1; w = clip(w - y, 0, 1)",
            on_post="y += 0.1; w = clip(w + x, 0, 1)",
            delay=0.5 * ms,
        )
        synapses.w, synapses.x = "rand() / 4", "rand() / 9"
        weights = StateMonitor(synapses, "w", [7, 2])
        return [*watched(group, synapses, weights, runs=(9, 11)), weights.w, synapses.w[:], synapses.x[:]]

    agree(model)


@pytest.mark.parametrize("change", ["nothing", "time constant", "trace"])
def test_traces_that_start_at_rest_are_kept_for_each_neuron(change, tmp_path):
    def model():
        group, constants = cells(30), {"tau": 5 * ms, "eta": 1}
        synapses = joined(
            group,
            "w : 1\ndx/dt = -x / tau : 1 (event-driven)\ndy/dt = -y / (7*ms) : 1 (event-driven)",
            on_pre="g += w / 3; x += 0.1; w = clip(w - eta * y, 0, 1)",
            on_post="y = 0.1; w = clip(w + x, 0, 1)",
            delay=0.5 * ms,
            namespace=constants,
        )
        synapses.w, seen = "rand() / 4", []

        def between(_):
            seen.extend([synapses.x[:].copy(), synapses.y[:].copy(), synapses.lastupdate[:].copy()])
            synapses.namespace["eta"] += 0.1
            if change == "time constant":
                synapses.namespace["tau"] = 3 * ms
            elif change == "trace":
                synapses.x[:9] = 0.2

        return [*watched(group, synapses, runs=(2, 7, 11), between=between), synapses.w[:], *seen]

    agree(model)
    if change == "nothing":
        on("exprun", model)
        device.save(tmp_path / "traces.exp")
        assert "dx/dt = -x / tau" in (tmp_path / "traces.exp").read_text()


def test_sums_links_and_regular_code():
    def model():
        group = cells(more="total : 1")
        gaps = joined(group, "total_post = v_pre - v_post : 1 (summed)")
        group.run_regularly("g += total / 50", dt=0.5 * ms)
        reader = NeuronGroup(12, "dx/dt = (v - x) / ms : 1\nv : 1 (linked)", method="euler", name="a_reader")
        reader.v = linked_var(group, "v", index=np.arange(12)[::-1])
        return [*watched(group, gaps, reader, runs=(9, 6)), group.total[:], reader.x[:]]

    agree(model)


def test_given_spikes_timed_arrays_and_events():
    def model():
        course = TimedArray([0, 0.4, -0.2, 0.1], dt=3 * ms)
        group = cells(events={"high": "v > 0.8 + course(t)"}, namespace={"course": course})
        group.run_on_event("high", "g -= 0.01")
        source = SpikeGeneratorGroup(2, [0, 1, 0], [0.3, 1, 2.5] * ms, period=4 * ms)
        synapses = Synapses(source, group[3:9], on_pre="v += 0.2")
        synapses.connect()
        events, rate = EventMonitor(group, "high", "v"), PopulationRateMonitor(group[2:])
        return [*watched(group, source, synapses, events, rate, runs=(5, 10)), events.i, events.v, rate.rate]

    agree(model)


def test_network_operations():
    def model():
        group = cells()

        @network_operation(dt=1 * ms)
        def regulate():
            group.drive += 0.1 * (0.5 - np.mean(group.v))

        return watched(group, regulate)

    agree(model)


def branched_cell(shape):
    shape.left = Section(n=4, diameter=[3, 2.5, 2, 1.2, 1] * um, length=[30, 40, 50, 60] * um)
    shape.left.twig, shape.right = (Cylinder(n=3, diameter=1 * um, length=90 * um) for _ in range(2))
    equations = "Im = leak * (-70*mV - v) : amp/meter**2\nI : amp (point current)"
    names = {"leak": 1e-4 * siemens / cm**2}
    cell = SpatialNeuron(shape, equations, Cm=1 * uF / cm**2, Ri=100 * ohm * cm, namespace=names)
    cell.v, cell.I[6] = -70 * mV, 0.05 * nA
    states = StateMonitor(cell, "v", True)
    Network(cell, states).run(5 * ms)
    return states.v, cell.Ic[:], cell.area * cell.Cm * (cell.v + 70 * mV)


def test_a_tapering_branched_cell():
    agree(lambda: branched_cell(Cylinder(diameter=20 * um, length=20 * um)))


def test_capacitive_currents_where_other_code_changes_the_voltage():
    def model():
        shape = Cylinder(length=300 * um, diameter=2 * um, n=9)
        cell = SpatialNeuron(
            shape, "Im = -1e-4 * siemens / cm**2 * v : amp/meter**2", Cm=1 * uF / cm**2, Ri=99 * ohm * cm
        )
        cell.run_regularly("v += i * mV", when="start")
        cell.run_regularly("v *= 0.9", when="end")
        Network(cell).run(2 * ms)
        return cell.v[:], cell.Ic[:]

    agree(model)


def test_a_cell_with_a_soma_keeps_its_charge():
    """Brian2's solver loses seven digits at a soma, so the reference is 50 implicit steps of the total charge."""
    charges = on("exprun", branched_cell, Soma(20 * um))[2]
    assert charges.sum() == pytest.approx(0.05e-9 * 0.01 * (1 - 1.01**-50), rel=1e-12, abs=0)


@pytest.mark.parametrize("method", ["euler", "heun", "milstein"])
def test_noise_has_its_variance(method):
    def model():
        equations = "dx/dt = -x / (2*ms) + mV * ms**-0.5 * xi : volt\ndy/dt = (x - y) / ms : volt"
        group = NeuronGroup(4000, equations, method=method)
        Network(group).run(15 * ms)
        return [group.x / mV]

    # Euler's steps of h = 0.05 time constants give 1 / (1 - h / 2), and the standard error is 2.2 %.
    assert on("exprun", model)[0].var() == pytest.approx(1 / 0.975, rel=0.09)


@pytest.mark.parametrize("rate", [20, 4000])
def test_poisson_sources_have_brian2s_counts(rate):
    def model():
        group, sources = NeuronGroup(4000, "x : 1"), PoissonGroup(4000, 10 * rate * Hz / 8)
        spikes = SpikeMonitor(sources)
        Network(group, PoissonInput(group, "x", 10, rate * Hz, 1), sources, spikes).run(50 * ms)
        return group.x[:], spikes.count

    for counts, (trials, chance) in zip(on("exprun", model), [(5000, rate * 1e-4), (500, rate * 1.25e-4)]):
        assert counts.mean() == pytest.approx(trials * chance, rel=0.06)
        assert counts.var() == pytest.approx(trials * chance * (1 - chance), rel=0.1)
    np.testing.assert_array_equal(on("exprun", model), on("exprun", model))


def test_a_saved_file_runs_by_itself_to_the_same_result():
    def model():
        group = cells(name="cells")
        source = PoissonInput(group, "g", 10, 50 * Hz, 0.1)
        synapses = delayed(group)
        found = watched(
            group, synapses, source, runs=(8, 8), between=lambda _: setattr(group, "drive", "drive + rand()")
        )
        device.save("saved.exp")
        return found

    times, neurons, *_ = on("exprun", model)
    spikes = exprun.run("saved.exp")["spikes"]
    assert len(times) > 20
    np.testing.assert_array_equal(spikes["neuron"], neurons)
    np.testing.assert_allclose(spikes["t"], times, rtol=1e-12)


def test_a_saved_file_has_the_monitors_for_as_long_as_they_were_active():
    def model():
        group = cells(name="cells")
        monitors = [SpikeMonitor(group[:4]), SpikeMonitor(group[9:]), PopulationRateMonitor(group, name="activity")]
        net = Network(group, delayed(group), *monitors)
        for is_active in (True, False, True):
            for monitor in monitors:
                monitor.active = is_active
            net.run(6 * ms)
        device.save("new/saved.exp")
        return sorted([*monitors[0].t_, *monitors[1].t_]), monitors[2].rate_

    times, rates = on("exprun", model)
    result = exprun.run("new/saved.exp")
    np.testing.assert_allclose(result["spikes"]["t"], times, rtol=1e-12)
    np.testing.assert_allclose(result["activity"]["value"], rates, rtol=1e-12)
    assert rates.max() > 0


def test_saving_keeps_an_edited_file_and_names_what_has_changed():
    set_device("exprun")
    group = cells()
    synapses = delayed(group)
    net = Network(group, synapses)
    net.run(1 * ms)
    Path("mine.exp").write_text("# mine")
    with pytest.raises(exprun.Error, match="force=True"):
        device.save("mine.exp")
    assert Path("mine.exp").read_text() == "# mine"
    device.save("mine.exp", force=True)
    synapses.delay = 3 * ms
    net.run(1 * ms)
    with pytest.raises(Unsupported, match=r"delay of `synapses` has changed at t = 0.001 s"):
        device.save("later.exp")


def test_values_that_are_equal_in_brian2_are_equal_on_the_device():
    def model():
        kicks = SpikeGeneratorGroup(1, [0], [0.3] * ms)
        group = NeuronGroup(20, "v : volt", threshold="v >= -52*mV", reset="v = -80*mV")
        group.v = "-75*mV + i*mV"
        group.v[0] = -52 * mV
        synapses, spikes = Synapses(kicks, group, on_pre="v = -52*mV", delay=0.5 * ms), SpikeMonitor(group)
        synapses.connect()
        net = Network(kicks, group, synapses, spikes)
        net.run(0.5 * ms)
        # The spike is in flight, and a new session takes it over.
        net.store()
        net.restore()
        net.run(1 * ms)
        return spikes.t, spikes.i

    agree(model)


def test_times_are_rounded_as_in_brian2_or_the_script_is_warned():
    def model():
        kicks = SpikeGeneratorGroup(1, [0] * 20, np.arange(1, 40, 2) * ms)
        group = NeuronGroup(5, "span : second\nsteps : 1\nlate : 1")
        group.span = [0.3, 0.6, 2, 1.2, 2.3] * ms
        group.run_regularly("steps = int(span / dt)")
        synapses = Synapses(kicks, group, "last : second", on_pre="gap = t - last; late += int(gap > span); last = t")
        synapses.connect()
        Network(kicks, group, synapses).run(41 * ms)
        return group.steps, group.late

    with catch_logs() as warnings:
        agree(model)
    assert not warnings
    set_device("exprun")
    timer = NeuronGroup(1, "next : second", threshold="t >= next", reset="next = t + 0.3*ms")
    counter = NeuronGroup(1, "v : volt", threshold="v > 1*mV", reset="v = 0*mV")
    counter.run_regularly("v += 0.2*mV")
    with catch_logs() as warnings:
        Network(timer, counter).run(1 * ms)
    assert sorted(name.rpartition(".")[2] for _, name, _ in warnings) == ["equal_sums", "equal_times"]


def test_a_long_recording_keeps_the_rows_before_it():
    def model():
        group = cells(size=2000)
        states = StateMonitor(group, "v", record=True)
        net = Network(group, states)
        net.run(1 * ms)
        net.run(30 * ms)
        return states.t, states.v

    agree(model)


def test_pathways_that_meet_in_a_step_keep_their_order():
    def model():
        kicks, group = SpikeGeneratorGroup(1, [0, 0], [1, 2] * ms), NeuronGroup(2, "")
        paths = {"on_pre": {"a": "w *= 2", "b": "w += 1 + j"}, "delay": {"a": 1 * ms, "b": 0 * ms}}
        synapses = Synapses(kicks, group, "w : 1", **paths)
        synapses.connect()
        Network(kicks, group, synapses).run(5 * ms)
        return [synapses.w]

    agree(model)


def test_a_network_operation_sees_the_latest_spikes():
    def model():
        group, seen = cells(), []
        Network(group, network_operation(when="after_end")(lambda: seen.append(sum(group.spikes + 1)))).run(10 * ms)
        return [seen]

    agree(model)


def test_heuns_step_is_eulers_where_no_noise_moves_an_amplitude():
    def model():
        equations = "dx/dt = int(c > 1) * xi / sqrt(ms) : 1\ndc/dt = -c / (4*ms) : 1"
        group = NeuronGroup(4000, equations, method="heun")
        group.c = "e * (i % 2)"
        Network(group).run(6 * ms)
        device.save("noisy.exp")
        return [group.x]

    (x,) = on("exprun", model)
    assert "noise xi ito" in Path("noisy.exp").read_text()
    # The gate is open for 4 ms. A variance of 2,000 samples is uncertain by 3 %.
    assert not x[::2].any() and x[1::2].var() == pytest.approx(4, rel=0.13)


@pytest.mark.parametrize(
    ("code", "start", "feature"),
    [("x_pre *= 0.5; v_post += x_pre", 1, "its own synapses change"), ("x_pre += 1", np.inf, "infinite and changes")],
)
def test_what_would_differ_is_refused_by_name(code, start, feature):
    set_device("exprun")
    source, target = NeuronGroup(1, "x : 1", threshold="True"), NeuronGroup(1, "v : 1")
    source.x = start
    synapses = Synapses(source, target, on_pre=code)
    synapses.connect()
    with pytest.raises(Unsupported, match=feature):
        Network(source, target, synapses).run(1 * ms)


def test_a_replaced_built_in_function_is_refused(monkeypatch):
    monkeypatch.setitem(DEFAULT_FUNCTIONS, "randn", Function(lambda _: 0.5, arg_units=[], return_unit=1))
    with pytest.raises(Unsupported, match="randn"):
        on("exprun", lambda: Network(NeuronGroup(1, "dx/dt = xi / ms**0.5 : 1", method="euler")).run(1 * ms))


def test_the_device_runs_again_with_other_values():
    def model(is_repeated):
        group = cells()
        spikes = SpikeMonitor(group)
        net = Network(group, delayed(group), spikes)
        group.drive = 1.5 if is_repeated else 2.5
        net.run(12 * ms)
        if is_repeated:
            device.run(run_args={group.drive: 2.5})
        return spikes.t, spikes.i

    np.testing.assert_array_equal(on("exprun", model, True), on("runtime", model, False))


def test_a_failure_waits_for_the_build_only_where_the_script_builds():
    def model(**options):
        set_device("exprun", **options)
        group = NeuronGroup(1, "dx/dt = (1 - x) / tau : 1\ntau : second", method="euler")
        net = Network(group)
        net.run(1 * ms)
        return group, net

    with pytest.raises(exprun.Error, match="tau"):
        model()
    group, _net = model(build_on_run=False)
    with pytest.raises(exprun.Error, match="tau"):
        device.build()
    device.run(run_args={group.tau: 1 * ms})
    assert group.x[0] == pytest.approx(1 - 0.9**10)


@check_units(x=1, result=1)
def doubled(x):
    return 2 * x


@pytest.mark.parametrize(
    ("feature", "build"),
    [
        ("a function of your own", lambda: [cells(threshold="doubled(v) > 2")]),
        (
            "reads or overwrites what its own synapses change",
            lambda: [(it := cells()), joined(it, on_pre="g += 1 - g")],
        ),
        ("in the middle of a step", lambda: [cells(), network_operation(when="thresholds")(lambda: None)]),
        ("no whole multiple", lambda: [cells(), NeuronGroup(1, "dx/dt = 1 / ms : 1", dt=0.25 * ms)]),
        ("this order within a step", lambda: [(it := cells()), it.run_regularly("v *= 0.9", when="after_groups")][:1]),
    ],
)
def test_what_cannot_be_the_same_is_refused_by_name(feature, build):
    with pytest.raises(Unsupported, match=feature):
        on("exprun", lambda: Network(build()).run(1 * ms))
