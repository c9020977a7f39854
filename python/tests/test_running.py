import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import exprun
import numpy as np
import pyarrow.parquet as pq
import pytest

REPOSITORY = Path(__file__).parents[2]

SWEPT = """
use std.neurons
sweep drive in [18 mV, 25 mV]
sweep seed in 1..3
population E = 1200 of LifDelta(drive = drive + uniform(0 mV, 5 mV))
connect E -> E { rule = random(p = 0.01), onto = v, w = 0.1 mV }
record spikes of E[0..50]
protocol {
  branch kick in [0 mV, 1 mV] {
    record trace = E[0..30].v every 0.1 ms
    set E.drive += kick then probe 40 ms
    report firing { hz = mean(rate(E)), irregular = cv(E[0]), name = "all" }
  }
  expect drive > 20 mV
}
summary {
  report means { hz = mean(firing.hz, by = firing.drive) }
  expect size(means.hz) == 2
  plot firing { x = drive, y = hz }
}
"""


def test_a_run_writes_nothing_and_gives_tables_with_units(cells):
    result = exprun.run("cells.exp", set={"g": 2, "tau": "20 ms"})
    assert os.listdir() == ["cells.exp"]
    assert result.tables == ["spikes", "expectations", "voltage", "firing"] and result.passed
    assert result["voltage"].schema.field("value").metadata == {b"unit": b"mV"}
    assert result["voltage"]["value"][3].as_py() == pytest.approx(20 * (1 - np.exp(-1 / 20)), rel=1e-12)
    assert not cells.run(set={"g": 0}).passed
    with pytest.raises(KeyError, match="did you mean `firing`"):
        result["firin"]


def test_tables_in_memory_equal_those_in_a_folder():
    model = exprun.loads(SWEPT)
    in_memory, on_disk = model.run(), model.run(out="results")
    assert in_memory.tables == on_disk.tables and not in_memory.passed and not on_disk.passed
    for name in in_memory:
        assert in_memory[name].equals(pq.read_table(f"results/{name}.parquet"), check_metadata=False), name
        assert [it.metadata for it in in_memory[name].schema] == [it.metadata for it in on_disk[name].schema]
    assert in_memory.manifest["spans"] == on_disk.manifest["spans"]
    assert in_memory["trace"].num_rows == 2 * 2 * 2 * 30 * 400


def test_a_table_is_passed_without_a_copy(cells):
    result = cells.run()
    addresses = [result["voltage"]["value"].chunk(0).buffers()[1].address for _ in range(2)]
    assert addresses[0] == addresses[1]


def test_a_notebook_shows_the_report_and_text_stays_text():
    result = exprun.loads("## <script>alert(1)</script>\n" + SWEPT).run()
    shown = result._repr_html_()
    assert shown.startswith("<iframe sandbox") and "Methods" in shown and "&lt;svg" in shown
    assert "&lt;script" not in shown and "<script" not in shown


def test_mistakes_are_errors_and_warnings_are_warnings(cells):
    with pytest.raises(exprun.Error, match="(?s)same unit.*model.exp:1"):
        exprun.loads("let x = 1 mV + 1 pA")
    with pytest.raises(exprun.Error, match="did you mean `tau`"):
        cells.run(set={"tauu": "1 ms"})
    with pytest.raises(exprun.Error, match="cannot read `absent.exp`"):
        exprun.run("absent.exp")
    with pytest.warns(exprun.ExperimentWarning, match="not a whole number of steps") as caught:
        exprun.loads("protocol { run 0.12 ms }").run()
    assert caught[0].filename == __file__
    with pytest.warns(exprun.ExperimentWarning, match="nothing is saved"):
        exprun.loads("protocol { checkpoint early }").run()


def test_a_fault_keeps_the_rows_so_far():
    model = exprun.loads(
        "neuron C { state x = 1; dx/dt = x^2 / ms }\npopulation E = 1 of C()\nrecord x = E.x\nprotocol { run 9 ms }"
    )
    with pytest.raises(exprun.Error, match="stopped being finite") as caught:
        model.run()
    assert 5 < caught.value.result["x"].num_rows < 20


@pytest.mark.parametrize(
    "text",
    [
        "let x = " + "(" * 5000 + "1" + ")" * 5000,
        "\n".join(f"let x{k} = x{k + 1} + 1" for k in range(9000)) + "\nlet x9000 = 1",
        "neuron C { state x = 0 }\npopulation E = 1e8 of C()\nconnect E -> E { rule = all(), onto = x }",
        "neuron C { state x = 0 }\npopulation E = 1e6 of C()\nrecord x = E.x\nprotocol { run 1000 s }",
    ],
)
def test_no_model_ends_the_interpreter(text):
    with pytest.raises(exprun.Error):
        exprun.loads(text).run()


def test_data_is_read_once():
    Path("d.csv").write_text("x\n1\n2\n")
    model = exprun.loads('param k = 1\nlet d = table("d.csv")\nprotocol { report r { y = k * sum(d.x) } }')
    Path("d.csv").unlink()
    assert model.run(set={"k": 2})["r"]["y"].to_pylist() == [6]


def test_a_folder_is_kept_resumed_and_opened(cells):
    values = {"current": exprun.with_unit(np.array([1.0, 200, 300]), "pA")}
    first = cells.run(values, out="kept")
    with pytest.raises(exprun.Error, match="force"):
        cells.run(values, out="kept")
    assert cells.run(values, out="kept", resume=True)["firing"] == exprun.open("kept")["firing"] == first["firing"]
    with pytest.raises(exprun.Error, match="`current` was"):
        cells.run({"current": exprun.with_unit(np.array([2.0, 200, 300]), "pA")}, out="kept", resume=True)
    cells.run(out="kept", force=True)
    with pytest.raises(exprun.Error, match="another run has written"):
        first["firing"]
    with pytest.raises(exprun.Error, match="holds no results"):
        exprun.open(".")


def test_a_run_in_memory_restores_a_checkpoint():
    network = "neuron C { state x = 0; dx/dt = 1 / ms }\npopulation E = 1 of C()\n"
    exprun.loads(network + "protocol { run 2 ms; checkpoint warm }").run(out="warm")
    result = exprun.loads(network + 'protocol { restore warm from "warm"; run 1 ms; report r { x = E.x } }').run()
    assert result["r"]["x"].to_pylist() == pytest.approx([3])


def test_the_results_of_the_first_release_open():
    result = exprun.open(REPOSITORY / "tests/formats/results-1")
    assert all(result[name].num_columns for name in result)
    with pytest.raises(exprun.Error, match="earlier version"):
        result.to_neo()


def test_many_runs_come_in_order(cells):
    sets = [{"g": g} for g in np.linspace(1, 3, 9)]
    assert [it["spikes"] for it in cells.run_many(sets)] == [cells.run(it)["spikes"] for it in sets]
    assert cells.run_many([]) == []
    with pytest.raises(exprun.Error, match="(?s)new value.*run 1 of"):
        cells.run_many([{"g": 1}, {"g": "1 mV"}])
    kinds = [type(it) for it in cells.run_many([{"g": "1 mV"}, {"g": None}, {"g": 1}], keep_going=True)]
    assert kinds == [exprun.Error, exprun.Error, exprun.Result]


def test_threads_share_a_model(cells):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda g: cells.run({"g": g})["spikes"], [1, 2] * 8))
    assert results == [cells.run({"g": 1})["spikes"], cells.run({"g": 2})["spikes"]] * 8


def spikes_of(model, seed):
    return model.run({"seed": seed, "drive": "25 mV"})


@pytest.mark.filterwarnings("ignore:.*fork.*")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_models_and_results_pass_between_processes(method):
    model = exprun.loads(SWEPT)
    # The parent has wired in parallel before it forks.
    own = model.run({"seed": 2, "drive": "25 mV"}, out="parent")
    with multiprocessing.get_context(method).Pool(2) as pool:
        results = pool.starmap_async(spikes_of, [(model, 1), (model, 2)]).get(timeout=120)
    assert results[1]["spikes"] == own["spikes"] != results[0]["spikes"]
    assert pickle.loads(pickle.dumps(own))["spikes"] == own["spikes"]


@pytest.fixture
def ctrl_c_as_in_a_terminal():
    # A shell starts a command in the background with Ctrl-C ignored, and Python leaves it so.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("ctrl_c_as_in_a_terminal")
@pytest.mark.parametrize("call", ["run", "run_many", "folder", "live"])
def test_ctrl_c_stops_an_endless_run(call):
    model = exprun.loads("neuron C { state x = 0; dx/dt = 1 / s }\npopulation E = 9 of C()\nprotocol { run 1e9 s }")
    live = model.start()
    calls = {
        "run": model.run,
        "run_many": lambda: model.run_many([{}] * 50),
        "folder": lambda: model.run(out="stopped"),
        "live": lambda: live.do("branch k in 0..2 { run 1e9 s }"),
    }
    # The timer can only fire if the GIL is free.
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        calls[call]()
    live.do("run 1 s")
    assert live.get("E.x") == pytest.approx(1)


def test_the_command_loads_no_library():
    code = "import sys, exprun._command; assert not {'numpy', 'pyarrow'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
