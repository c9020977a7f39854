"""Writes made-up edges for connectome.exp, in the shape of the FlyWire table that Shiu et al. 2024 read."""

import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

NEURONS = 127_400
EDGES = 15_000_000


def edges() -> pa.Table:
    random = np.random.default_rng(1)
    ids = np.sort(720575940600000000 + random.choice(60_000_000, NEURONS, replace=False))
    shares = random.lognormal(0, 1, NEURONS)
    pre = np.repeat(np.arange(NEURONS), np.maximum(1, (shares / shares.sum() * EDGES).round()).astype(int))
    is_local = random.random(pre.size) < 0.7
    nearby = (pre + random.normal(0, 1500, pre.size).astype(int)) % NEURONS
    post = np.where(is_local, nearby, random.integers(0, NEURONS, pre.size))
    contacts = np.minimum(random.zipf(2.0, pre.size), 150)
    sign = np.where(random.random(NEURONS) < 0.6, 1, -1)[pre]
    return pa.table(
        {
            "Presynaptic_ID": ids[pre],
            "Postsynaptic_ID": ids[post],
            "Presynaptic_Index": pre,
            "Postsynaptic_Index": post,
            "Connectivity": contacts,
            "Excitatory": sign,
            "Excitatory x Connectivity": sign * contacts,
        }
    )


if __name__ == "__main__":
    pq.write_table(edges(), sys.argv[1])
