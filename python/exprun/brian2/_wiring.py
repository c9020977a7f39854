"""Brian2's lists of synapses, in exprun's order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from exprun.brian2._text import Array, is_uniform


@dataclass(eq=False)
class Wiring:
    """The arrays are copies, in Brian2's order. One delay may serve all, and is in steps."""

    sources: Array
    targets: Array
    delays: Array

    @staticmethod
    def of(sources: Array, targets: Array, delays: Array, earlier: "Wiring | None") -> "Wiring":
        """Sorting takes long, so the wiring of the last run is kept if nothing has changed."""
        delays = delays[:1] if is_uniform(delays) else delays
        new = (sources, targets, delays)
        if earlier and all(map(np.array_equal, (earlier.sources, earlier.targets, earlier.delays), new)):
            return earlier
        return Wiring(*(array.copy() for array in new))

    @cached_property
    def order(self) -> Array | None:
        """exprun lists synapses by source, target and delay. None if Brian2's are in that order already."""
        pairs = self.sources.astype(np.int64) << 32 | self.targets
        if len(self.delays) == 1:
            return None if (pairs[1:] >= pairs[:-1]).all() else np.argsort(pairs, kind="stable")
        return None if (pairs[1:] > pairs[:-1]).all() else np.lexsort((self.delays, pairs))

    def places(self, synapses: Array) -> Array:
        """Where some of Brian2's synapses come in exprun's order."""
        if self.order is None:
            return synapses
        places = np.empty_like(self.order)
        places[self.order] = np.arange(len(places))
        return places[synapses]

    def places_in_rows(self, synapses: Array) -> Array:
        """The same, counted from the first synapse of each one's source."""
        counts = np.bincount(self.sources)
        places: Array = self.places(synapses) - (np.cumsum(counts) - counts)[self.sources[synapses]]
        return places

    @cached_property
    def has_one_per_target(self) -> bool:
        return int(np.bincount(self.targets).max(initial=0)) <= 1
