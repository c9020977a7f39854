// The synapses' records, and the loops that take a generated function over them. `wiring/mod.rs` describes the layout.

// A function of a whole source or of a whole target gets no record.
typedef struct {
    __global const Word *own;
    __global uint *record;
    uint word, position;
    // The index in its population of the target, or of the one neuron that the function is about.
    uint neuron;
} Synapse;

#define BLOCK(b) (IN_STATE(const Block, LAYOUT(blocks)) + (b))

INLINE __global uint *record_at(const Place *p, uint k, uint position) {
    return IN_WIRING(uint, KIND(k, records)) + (ulong)position * KIND(k, cells);
}

INLINE Synapse end_of(const Place *p, uint block, uint neuron) {
    const Synapse end = {IN_STATE(const Word, LAYOUT(block_tables)) + block * BLOCK_WORDS, 0, 0, 0, neuron};
    return end;
}

INLINE Synapse synapse_with(const Place *p, __global uint *record, uint word, uint position) {
    const uint block = word >> (32 - BLOCK_BITS);
    Synapse synapse = end_of(p, block, number_in(p, slot_in(word)) - BLOCK(block)->firsts[1]);
    synapse.record = record;
    synapse.word = word;
    synapse.position = position;
    return synapse;
}

INLINE Synapse synapse_at(const Place *p, uint k, uint position) {
    __global uint *record = record_at(p, k, position);
    return synapse_with(p, record, record[0], position);
}

// By how many steps a synapse's delay is below the longest of its kind.
INLINE uint slack_in(uint word) { return word << BLOCK_BITS >> (BLOCK_BITS + SLOT_BITS); }

INLINE bool is_first_onto_its_target(const Place *p, uint k, Synapse synapse) {
    const uint first = IN_WIRING(const uint, KIND(k, incoming_bounds))[place_of(p, slot_in(synapse.word))];
    return IN_WIRING(const uint, KIND(k, incoming))[first] == synapse.position;
}

// A history reads as its oldest step before that.
INLINE ulong step_before(const Place *p, ulong delay, ulong oldest) { return STEP - oldest > delay ? STEP - delay : oldest; }

// A wide value may start at any cell, so it is moved in halves.
INLINE ulong read_ulong(__global const uint *cells) { return (ulong)cells[1] << 32 | cells[0]; }
INLINE double read_double(__global const uint *cells) { return as_double(read_ulong(cells)); }
INLINE float read_float(__global const uint *cells) { return as_float(cells[0]); }
INLINE void write_ulong(__global uint *cells, ulong value) { cells[0] = (uint)value, cells[1] = (uint)(value >> 32); }
INLINE void write_double(__global uint *cells, double value) { write_ulong(cells, as_ulong(value)); }
INLINE void write_float(__global uint *cells, float value) { cells[0] = as_uint(value); }

// Visits every `stride`th synapse onto the slots from `first` to before `end`, from the `lane`th on.
#define EACH_ONTO(k, first, end, lane, stride, visit) { \
    __global const uint *bounds = IN_WIRING(const uint, KIND(k, incoming_bounds)) + place_of(p, 0); \
    for (ulong place = (ulong)bounds[first] + (lane), last = bounds[end]; place < last; place += (stride)) { \
        const Synapse synapse = synapse_at(p, k, IN_WIRING(const uint, KIND(k, incoming))[place]); \
        visit; \
    } \
}

// One thread visits the synapses onto its neuron, in order.
#define EACH_INCOMING(k, visit) EACH_ONTO(k, slot, slot + 1, 0, 1, visit)

// In the loops below, a partition's threads share the work.
#define EACH_SYNAPSE(k, visit) EACH_ONTO(k, 0, SLOTS, p->thread, THREADS, visit(p, synapse))

#define EACH_ONTO_SPIKED(k, visit) { \
    const uint count = count_in(await_letter(p, p->turn, p->partition, 0)); \
    uint lanes = THREADS; \
    while (lanes > 1 && lanes * count > THREADS) lanes /= 2; \
    for (uint spike = p->thread / lanes; spike < count; spike += THREADS / lanes) { \
        const uint code = code_in(await_letter(p, p->turn, p->partition, spike)); \
        if (code < SLOTS) EACH_ONTO(k, code, code + 1, p->thread % lanes, lanes, visit(p, synapse)) \
    } \
}

#define EACH_BLOCK(k) \
    for (uint listed = 0, block; \
         listed < KIND(k, block_count) && (block = IN_STATE(const uint, KIND(k, blocks))[listed], true); listed++)

// The partition's own sources if `end` is 0, and its targets if it is 1.
#define EACH_END(k, end, visit) EACH_BLOCK(k) { \
    const uint first = (p->partition + PARTITIONS - BLOCK(block)->firsts[end] % PARTITIONS) % PARTITIONS; \
    for (uint neuron = first + p->thread * PARTITIONS; neuron < BLOCK(block)->sizes[end]; neuron += THREADS * PARTITIONS) { \
        visit(p, end_of(p, block, neuron)); \
    } \
}

// The partition's own sources whose spikes arrive now if `end` is 0, and its targets that have just spiked if it is 1.
#define EACH_SPIKE_AT(k, end, visit) EACH_BLOCK(k) { \
    const uint turn = end ? p->turn : p->turn - BLOCK(block)->delay, trigger = end ? 0 : KIND(k, trigger); \
    const uint count = count_in(await_letter(p, turn, p->partition, 0)); \
    for (uint spike = p->thread; spike < count; spike += THREADS) { \
        const uint code = code_in(await_letter(p, turn, p->partition, spike)); \
        const uint neuron = number_in(p, code % SLOTS) - BLOCK(block)->firsts[end]; \
        if (code / SLOTS != trigger || neuron >= BLOCK(block)->sizes[end]) continue; \
        const ulong key = (ulong)turn << 32 | neuron; \
        if (is_listed(IN_STATE(const ulong, BLOCK(block)->missed), BLOCK(block)->missed_count, key)) continue; \
        visit(p, end_of(p, block, neuron)); \
    } \
}
