"""What the peers' scripts have in common: their command line, and the line of JSON that `compare.py` reads."""

import argparse
import json
import sys
from collections.abc import Iterable
from pathlib import Path

# The second takes less memory, but more work to find a target.
NEST_SYNAPSES = ["static_synapse", "static_synapse_hpc"]


def parse_arguments(networks: Iterable[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="Builds one network, runs it, and prints the measurement.")
    parser.add_argument("network", choices=list(networks))
    parser.add_argument("--directory", type=Path, help="where generated code is put")
    parser.add_argument("--precision", choices=["single", "double"], default="double")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--settling", type=float, default=0.5, help="biological seconds before spikes count")
    parser.add_argument("--seconds", type=float, default=2.0, help="biological seconds in which spikes count")
    parser.add_argument("--data", type=Path, help="the file that the network is read from, if there is one")
    parser.add_argument("--synapse", choices=NEST_SYNAPSES, default=NEST_SYNAPSES[0], help="NEST's synapse model")
    checking = "in NEST, time only --seconds, with no recorder, and count the spikes of so many further seconds"
    parser.add_argument("--check", type=float, default=0.0, help=checking)
    return parser.parse_args()


def resident_bytes(maxrss: float) -> float:
    return maxrss * (1 if sys.platform == "darwin" else 1024)


def print_measurement(build_s: float, simulate_s: float, maxrss: float, rates: dict[str, float]) -> None:
    found = {"build_s": build_s, "simulate_s": simulate_s, "peak_bytes": resident_bytes(maxrss), "rates": rates}
    print("\n" + json.dumps(found))
