// Notes what recordings need, for the host to fetch when the launch has ended.

INLINE __global ulong *samples_of_step(const Place *p) {
    return IN_TRAFFIC(ulong, JOB(samples)) + (ulong)p->taken * (JOB(neuron_tap_count) + JOB(cell_tap_count));
}

INLINE void sample_neuron(const Place *p, Neuron *neuron, uint slot) {
    __global const NeuronTap *taps = IN_TRAFFIC(const NeuronTap, JOB(neuron_taps));
    for (uint k = cursors_of(p, slot)[1]; k < JOB(neuron_tap_count) && taps[k].number == number_in(p, slot); k++) {
        samples_of_step(p)[taps[k].sample] = as_ulong((double)value_of(neuron, taps[k].value));
    }
}

INLINE void sample(const Place *p, Neuron *neurons) {
    if (JOB(neuron_tap_count)) EACH_NEURON(sample_neuron)
    if (!JOB(cell_tap_count)) return;
    SYNC();
    __global const uint *bounds = IN_TRAFFIC(const uint, JOB(cell_tap_bounds)) + p->partition;
    for (uint k = bounds[0] + p->thread; k < bounds[1]; k += THREADS) {
        const CellTap tap = IN_TRAFFIC(const CellTap, JOB(cell_taps))[k];
        __global const uint *cells = tap.is_in_wiring ? IN_WIRING(const uint, tap.offset) : IN_STATE(const uint, tap.offset);
        samples_of_step(p)[tap.sample] = tap.cells == 2 ? (ulong)cells[1] << 32 | cells[0] : cells[0];
    }
    SYNC();
}

// An entry of the log is the tap, the step with the neuron, and the values.
INLINE void sample_events(const Place *p, Neuron *neuron, uint slot) {
    for (uint k = 0; k < JOB(event_tap_count); k++) {
        const Listener tap = IN_TRAFFIC(const Listener, JOB(event_taps))[k];
        const bool has_happened = tap.is_for_spikes ? neuron->flags & HAS_SPIKED : value_of(neuron, tap.flag) != 0;
        if (neuron->population != tap.population || !has_happened) continue;
        const uint place = atomic_add(&p->common->reply->events_logged, tap.count + 2);
        __global ulong *entry = IN_TRAFFIC(ulong, JOB(event_log)) + place;
        entry[0] = k;
        entry[1] = (ulong)p->taken << 32 | number_in(p, slot);
        for (uint j = 0; j < tap.count; j++) {
            entry[2 + j] = as_ulong((double)value_of(neuron, IN_TRAFFIC(const uint, tap.values)[j]));
        }
    }
}
