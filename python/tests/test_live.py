import exprun
import numpy as np
import pytest

PLASTIC = """
use std.neurons
use std.synapses
plasticity Traced() { state trace = 0; 20 ms * dtrace/dt = -trace; on pre { trace += 1 }; on post { w += 0.01 mV * trace } }
population E = 40 of LifDelta(drive = uniform(19 mV, 30 mV))
background B(count = 50, rate = 10 Hz)
connect B -> E { onto = v, w = 0.2 mV }
connect E -> E as p { rule = random(p = 0.2), onto = v, w = 0.1 mV, delay = 2 ms, plasticity = Traced() }
stimulus Step(by) { E[0..10].drive += by }
record spikes of E
"""

STATEMENTS = [
    "run 31 ms",
    "let some = sample(E, count = 5)",
    "set some.drive = normal(25 mV, 1 mV)",
    "apply Step(3 mV) lasting 15 ms",
    "record voltage = some.v every 2 ms",
    "state total = 0",
    "probe 20 ms as first",
    "set total += sum(spike_count(E))",
    "branch k in 0..2 { rewire p then probe 10 ms; report trial { hz = mean(rate(E)) } }",
    "grow p { rule = fixed_in(1) } then run 11 ms",
    "prune p { fraction = 0.1 }",
    "set p.trace = uniform()",
    "for k in 0..2 { run 5 ms; report trial { hz = mean(first.rate(E)) } }",
    "report last { n = total, w = mean(p.w), top = max(first.cv(E)) }",
    "expect total > 0",
]


def test_a_session_equals_the_same_protocol_in_a_file():
    whole = exprun.loads(PLASTIC + "protocol {\n" + "\n".join(STATEMENTS) + "\n}").run()
    with exprun.loads(PLASTIC).start() as live:
        for statement in STATEMENTS:
            live.do(statement)
            live.get("E.v + uniform(0 mV, 1 mV)")
            assert live.result.passed
    assert live.result.tables == whole.tables and whole["spikes"].num_rows > 50
    for name in ["spikes", "trial"]:
        assert live.result[name] == whole[name]
    # Traces are stored in another way once a projection is edited, which changes last bits.
    np.testing.assert_allclose(live.result["last"]["w"], whole["last"]["w"], rtol=1e-12)
    np.testing.assert_allclose(live.result["voltage"]["value"], whole["voltage"]["value"], rtol=1e-9)
    assert live.result.manifest["spans"] == whole.manifest["spans"]


def test_the_protocol_is_not_run_and_values_come_back_in_their_shape(cells):
    with cells.start(set={"g": 2}) as live:
        assert live.get("t") == 0 and live.result.tables == ["spikes", "expectations", "voltage"]
        live.do("probe 100 ms")
        assert live.get("t") == 0.1 and live.get("t", unit="ms") == 100
        assert live.get("rate(E)", unit="Hz").tolist() == (10 * np.bincount(live.result["spikes"]["neuron"])).tolist()
        assert live.get("E.i > 150 pA").tolist() == [False, True, True] and live.get("g == 2") is True
        assert live.get("weights(p)", unit="mV") == pytest.approx(0.1 * (1 - np.eye(3)))
        assert live.get("[E.i, 2 * E.i]", unit="pA").shape == (2, 3)
        assert live.get("voltage").shape == (300,) and live.get("intervals(E[0])").size > 1
        assert live.get("histogram(E.i, bins = 2)")["count"].sum() == 3
        assert live.get("k * x", k=2, x=np.ones(2)).tolist() == [2, 2] and live.get('"a"') == "a"


def test_arguments_last_for_one_call_and_names_for_the_session(cells):
    with cells.start() as live:
        for new in [np.arange(3), np.ones(3)]:
            live.do("set E.drive = new * mV", new=new)
            assert live.get("E.drive", unit="mV").tolist() == new.tolist()
        live.do("let kept = 2 * g", g=5)
        assert (live.get("kept"), live.get("g")) == (10, 1)
        live.do("run span", span="2 ms")
        assert live.get("t") == 0.002
        with pytest.raises(exprun.Error, match="`new`"):
            live.get("new")


def test_a_mistake_changes_nothing_and_the_session_goes_on(cells):
    with cells.start() as live:
        for wrong in [
            "run 1 ms; report r { x = E.w }",
            "let a = 1 then run 5",
            "run (",
            "plot r",
            'restore a from "b"',
        ]:
            with pytest.raises(exprun.Error, match="<live>:1"):
                live.do(wrong)
        for wrong, unit in [("E", None), ("E.v", "pA"), ("rate(E)", None), ("a", None), ("E.v", "volts!")]:
            with pytest.raises(exprun.Error):
                live.get(wrong, unit)
        assert live.get("t") == 0 and "r" not in live.result.tables
        with pytest.raises(exprun.Error, match="would be inf"):
            live.do("let before = t; branch k in 0..2 { run 1 ms; set E.v = 1 mV / (t > 1 s) }; let after = t")
        with pytest.raises(exprun.Error, match="`after`"):
            live.get("after")
        assert live.get("before") == live.get("t") == 0
        with pytest.warns(exprun.ExperimentWarning, match="whole number of steps"):
            live.do("run 0.12 ms")


def test_a_fault_within_a_step_ends_the_session_but_keeps_its_rows():
    with exprun.loads(
        "neuron C { state x = 1; dx/dt = x^2 / ms }\npopulation E = 1 of C()\nrecord x = E.x"
    ).start() as live:
        with pytest.raises(exprun.Error, match="stopped being finite"):
            live.do("run 9 ms")
        with pytest.raises(exprun.Error, match="cannot go on"):
            live.do("run 1 ms")
    assert live.result["x"].num_rows > 5 and live.result.manifest["status"] == "failed"
    with pytest.raises(exprun.Error, match="closed"):
        live.get("t")


def test_a_sweep_needs_a_single_value():
    model = exprun.loads("sweep k in 0..3\nprotocol { report r { x = k } }")
    with pytest.raises(exprun.Error, match="sweeps make several"):
        model.start()
    assert model.start(set={"k": 2}).get("k") == 2


def test_the_theory_can_be_asked():
    network = """
        use std.neurons
        population E = 100 of LifDelta(drive = 15 mV)
        background B(count = 1000, rate = 5 Hz)
        connect B -> E { onto = v, w = 0.1 mV }
        connect E -> E { rule = random(p = 0.1), onto = v, w = -0.1 mV }
    """
    whole = exprun.loads(network + "protocol { report r { hz = theory().mean_rate(E) } }").run()
    assert exprun.loads(network).start().get("theory().mean_rate(E)") == whole["r"]["hz"][0].as_py() > 0
