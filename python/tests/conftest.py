import exprun
import pytest

CELLS = """
param g = 1
param tau = 10 ms
param current = [100, 200, 300] * pA
neuron Cell(i: pA, drive = 0 mV) {
  state v = 0 mV
  tau * dv/dt = g * i * 100 Mohm + drive - v
  spike when v > 15 mV { v = 0 mV }
}
population E = 3 of Cell(i = current)
connect E -> E as p { rule = all(), onto = v, w = 0.1 mV }
record spikes of E
record voltage = E.v in mV every 1 ms
protocol {
  probe 50 ms
  report firing { hz = rate(E) }
  expect max(rate(E)) > 0 Hz
}
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cells(tmp_path):
    (tmp_path / "cells.exp").write_text(CELLS)
    return exprun.load("cells.exp")
