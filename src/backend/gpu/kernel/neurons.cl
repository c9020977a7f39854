// A neuron's state, which only its own thread touches, and what is the same for all models.

enum { HAS_SPIKED = 1, IS_HELD = 2, IS_SUSPECT = 4 };

typedef struct {
    // Its variables, then its derived columns, and then its copies of other neurons' variables.
    real x[VALUES];
    real held[HELD];
    // 0 unless it is refractory, and then 1 more than the step in which it is free again.
    ulong until;
    uint flags, population;
} Neuron;

// With few neurons to a thread, unrolling keeps them in registers.
#if EACH <= IN_REGISTERS
#define OVER_SLOTS UNROLL
#else
#define OVER_SLOTS _Pragma("unroll 1")
#endif

#define EACH_NEURON(visit) \
    OVER_SLOTS for (uint k = 0; k < EACH; k++) { \
        const uint slot = k * THREADS + p->thread; \
        if (number_in(p, slot) < LAYOUT(neurons)) visit(p, &neurons[k], slot); \
    }

INLINE __global const Word *table_of(const Place *p, const Neuron *neuron) {
    return IN_STATE(const Word, LAYOUT(population_tables)) + neuron->population * POPULATION_WORDS;
}

// Where a neuron's entries start in the launch's agenda, and among its taps.
INLINE __global uint *cursors_of(const Place *p, uint slot) {
    return IN_STATE(uint, LAYOUT(cursors)) + 2 * place_of(p, slot);
}

INLINE void load_neuron(const Place *p, Neuron *neuron, uint slot) {
    const ulong number = number_in(p, slot);
    UNROLL for (ulong k = 0; k < VALUES; k++) neuron->x[k] = IN_STATE(real, LAYOUT(values))[k * LAYOUT(neurons) + number];
    UNROLL for (uint k = 0; k < HELD; k++) neuron->held[k] = 0;
    neuron->until = IN_STATE(ulong, LAYOUT(until))[number];
    neuron->population = IN_STATE(uint, LAYOUT(populations))[number];
    // What the blocks `at start` have stored in an earlier launch is yet to be looked at.
    neuron->flags = JOB(has_started) ? IS_SUSPECT : 0;
    if (JOB(marks)) cursors_of(p, slot)[0] = first_from(IN_TRAFFIC(ulong, JOB(agenda)), 2, JOB(marks), number << 32);
    if (JOB(neuron_tap_count)) {
        cursors_of(p, slot)[1] = first_from(IN_TRAFFIC(ulong, JOB(neuron_taps)), 2, JOB(neuron_tap_count), number);
    }
}

INLINE void save_neuron(const Place *p, Neuron *neuron, uint slot) {
    const ulong number = number_in(p, slot);
    UNROLL for (ulong k = 0; k < VALUES; k++) IN_STATE(real, LAYOUT(values))[k * LAYOUT(neurons) + number] = neuron->x[k];
    IN_STATE(ulong, LAYOUT(until))[number] = neuron->until;
}

INLINE real stored(Neuron *neuron, real value) {
    if (!isfinite(value)) neuron->flags |= IS_SUSPECT;
    return FLUSHED(value);
}

// Indexing with a variable would take the neuron out of the registers.
INLINE real value_of(const Neuron *neuron, uint place) {
    real value = 0;
    UNROLL for (uint k = 0; k < VALUES; k++) value = k == place ? neuron->x[k] : value;
    return value;
}

INLINE void start_refractoriness(const Place *p, Neuron *neuron, ulong steps) {
    neuron->until = steps < ~0ul - STEP ? STEP + steps + 1 : ~0ul;
}

// The least time that the agenda has for a neuron in this step. One below 0 is a spike that is imposed.
INLINE double marked(const Place *p, uint slot) {
    double time = INFINITE;
    if (!JOB(marks)) return time;
    const ulong key = (ulong)number_in(p, slot) << 32 | p->taken;
    __global const Mark *agenda = IN_TRAFFIC(const Mark, JOB(agenda));
    for (uint k = cursors_of(p, slot)[0]; k < JOB(marks) && agenda[k].key == key; cursors_of(p, slot)[0] = ++k) {
        time = fmin(time, agenda[k].time);
    }
    return time;
}

// The two layers of a coin, as `toss_coins` of the reference back end defines them. The host has scattered the points.
INLINE bool is_heads(ulong key, uint index, double chance, double marked_time) {
    if (marked_time < INFINITE && marked_time < -log1p_double(-fmin(fmax(chance, 0.0), SPARSE))) return true;
    if (!(chance > SPARSE)) return false;
    const ulong dense = key_with(key_with(key, index - index % COIN_BLOCK), 1);
    const ulong threshold = saturated((chance - SPARSE) / (1.0 - SPARSE) * 9223372036854775808.0);
    return mixed(dense + index % COIN_BLOCK * GOLDEN) >> 1 < threshold;
}

// It runs once the spike is on its way, so that nobody waits for its reads.
INLINE void count_spike(const Place *p, Neuron *neuron, uint slot) {
    if (!(neuron->flags & HAS_SPIKED)) return;
    __global Tally *tally = IN_STATE(Tally, LAYOUT(tallies)) + number_in(p, slot);
    Tally own = *tally;
    if (own.probed) {
        const double interval = (double)(STEP - own.last);
        own.intervals += interval;
        own.squares += interval * interval;
    }
    own.total++;
    own.probed++;
    own.last = STEP;
    *tally = own;
    if (JOB(logs_spikes)) {
        const uint place = atomic_add(&p->common->reply->spikes_logged, 1u);
        IN_TRAFFIC(uint, JOB(spike_log))[place] = p->taken * LAYOUT(neurons) + number_in(p, slot);
    }
}

// What many stimuli make of a neuron's value. From `first` on, the row has each term's gate and its envelope.
INLINE double superposed(const Place *p, __global const Stack *stack, uint first, double index) {
    if (!is_index(index, stack->size)) return NOT_A_NUMBER;
    double value = IN_STATE(const double, stack->start)[(uint)index];
    __global const uint *bounds = IN_STATE(const uint, stack->bounds) + (uint)index;
    for (uint k = bounds[0]; k < bounds[1]; k++) {
        const Layer layer = IN_STATE(const Layer, stack->layers)[k];
        if (ROW[first + 2 * layer.term].d == 0.0) continue;
        const double amount = layer.amplitude * ROW[first + 2 * layer.term + 1].d;
        value = layer.effect == ADDS ? value + amount : layer.effect == SCALES ? value * amount : amount;
    }
    return value;
}
