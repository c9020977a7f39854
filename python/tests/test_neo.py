import exprun
import numpy as np
import pytest

TRIALS = """
use std.neurons
sweep top in [30 mV, 40 mV]
population E = 4 of LifDelta(drive = index / 3 * top)
population I = 2 of LifDelta(drive = top)
connect E -> I as p { rule = all(), onto = v, w = 0.1 mV }
protocol {
  run 10 ms
  branch trial in 0..2 {
    record spikes of E[[0, 2, 3]] + I
    record voltage = (E[2..4] + I[0]).v in mV every 2 ms
    record activity = mean(rate(E)) every 10 ms
    record peak = E.v at spikes
    record weight = p.w every 30 ms
    for part in 0..3 { run 20 ms }
  }
}
"""


@pytest.mark.parametrize("out", [None, "results"])
def test_each_trial_is_a_segment_with_silent_neurons_and_true_spans(out):
    result = exprun.loads(TRIALS).run(out=out)
    assert result.manifest["populations"] == {"E": 4, "I": 2}
    segments = result.to_neo().segments
    assert [it.name for it in segments] == [f"top = {top} mV, trial = {k}" for top in [30, 40] for k in [0, 1]]
    trains = segments[-1].spiketrains
    assert [it.name for it in trains] == ["E[0]", "E[2]", "E[3]", "I[0]", "I[1]"]
    assert {(float(it.t_start), float(it.t_stop)) for it in trains} == {(0.01, 0.07)}
    rows = result["spikes"].to_pandas().query("top > 0.035 and trial == 1 and population == 'E' and neuron == 3")
    assert len(trains[0]) == 0 and trains[2].magnitude.tolist() == rows["t"].tolist() != []
    voltage, activity, weight = segments[-1].analogsignals
    assert (voltage.shape, str(voltage.dimensionality), float(voltage.t_start)) == ((30, 3), "mV", 0.01)
    assert voltage.array_annotations["population"].tolist() == ["E", "E", "I"]
    assert voltage.magnitude.ravel().tolist() == result["voltage"]["value"].to_pylist()[-90:]
    assert (activity.shape, float(activity.t_start), weight.shape) == ((6, 1), 0.02, (2, 8))
    assert segments[-1].irregularlysampledsignals[3].times.magnitude.tolist() == rows["t"].tolist()


def test_a_pause_and_a_repeated_branch_are_kept_apart():
    result = exprun.loads("""
        use std.neurons
        population E = 1 of LifDelta(drive = 30 mV)
        protocol {
          repeat 2 { run 5 ms; repeat 1 { record spikes of E; run 20 ms } }
          repeat 2 { branch k in [0] { record v = E.v; run 1 ms } }
        }
    """).run()
    first, *others = result.to_neo().segments
    assert [(float(it.t_start), float(it.t_stop)) for it in first.spiketrains] == [(0.005, 0.025), (0.03, 0.05)]
    assert [it.analogsignals[0].shape for it in others] == [(10, 1), (10, 1)]


@pytest.mark.parametrize(
    "unit",
    [
        "nS/ms",
        "Mohm",
        "kΩ",
        "µm^2",
        "fA",
        "nM",
        "mM",
        "molar",
        "kelvin",
        "pC",
        "uF/cm^2",
        "1",
        "1/s",
        "min",
        "h",
        "pS",
        "fF",
    ],
)
def test_units_carry_over(unit):
    model = exprun.loads(
        f"record x = 2 * (1 * {unit}) in {unit}\nrecord si = 2 * (1 * {unit})\nprotocol {{ run 1 ms }}"
    )
    own, si = model.run().to_neo().segments[0].analogsignals
    np.testing.assert_allclose(own.rescale(si.units).magnitude, si.magnitude, rtol=1e-12)
