// Finds the synapses that spikes reach in this step, and adds their sends to the neurons.
//
// A spike's *piece* is the part of its row that ends in this partition, sorted by delay. Several *lanes* share a piece, each
// taking every so manyth synapse. A lane's way through a piece is a *strand*. Strands are kept from step to step while there is
// room for them. Without one, a spike is read from the mail again in each step, and its piece is searched.

typedef struct __attribute__((aligned(16))) {
    uint position, end;
    // The turns in which its spike set out and in which it reaches its next synapse, or 0 if there is none.
    uint emitted, due;
} Strand;

// The slots whose sends are wanted. They are all, unless the inbox has been too small.
typedef struct {
    uint first, count;
} Span;

// Posts the sends of the strand's synapses that are due.
INLINE Strand follow(const Place *p, uint k, Strand strand, Span span) {
    const uint slack = KIND(k, longest) - (p->turn - strand.emitted), lanes = 1u << KIND(k, lane_bits);
    // The mail has the spikes that were in flight when the state was uploaded. Some of those pass some synapses by.
    const uint missed = strand.emitted < LAYOUT(ring) ? KIND(k, missed_count) : 0;
    for (strand.due = 0; strand.position < strand.end; strand.position += lanes) {
        __global uint *record = record_at(p, k, strand.position);
        const uint word = record[0];
        if (slack_in(word) != slack) {
            strand.due = p->turn + (slack - slack_in(word));
            break;
        }
        if (slot_in(word) - span.first >= span.count) continue;
        const ulong key = (ulong)strand.emitted << 32 | strand.position;
        if (missed && is_listed(IN_STATE(const ulong, KIND(k, missed)), missed, key)) continue;
        reach_mailed(p, k, synapse_with(p, record, word, strand.position));
    }
    return strand;
}

INLINE __global Strand *strand_at(const Place *p, uint k, uint place) {
    const ulong room = KIND(k, strand_room);
    return IN_STATE(Strand, KIND(k, strands)) + p->partition * room + (place & (room - 1));
}

INLINE void follow_kept(const Place *p, uint k, Track track, Span span) {
    for (uint place = p->thread; place < track.head - track.tail; place += THREADS) {
        __global Strand *kept = strand_at(p, k, track.tail + place);
        const Strand strand = *kept;
        if (strand.due == p->turn) *kept = follow(p, k, strand, span);
        if (p->turn - strand.emitted == KIND(k, longest)) atomic_add(&p->common->tracks[k].expired, 1u);
    }
}

// Follows the spikes that set out `age` steps ago. With `may_keep`, their strands join the track if they fit.
INLINE void follow_mail(Place *p, uint k, uint age, Track track, bool may_keep, Span span) {
    const News news = gather(p, p->turn - age);
    const uint bits = KIND(k, lane_bits), lane = p->thread & ((1u << bits) - 1);
    const bool keeps = may_keep && (ulong)news.spikes << bits <= KIND(k, strand_room) - (track.head - track.tail);
    for (uint spike = p->thread >> bits; spike < news.spikes; spike += THREADS >> bits) {
        const uint row = source_in(p, news, spike, KIND(k, trigger)) - KIND(k, first_source);
        Strand strand = {0, 0, news.turn, 0};
        if (row < KIND(k, sources)) {
            __global const uint *piece = IN_WIRING(const uint, KIND(k, pieces)) + (ulong)row * PARTITIONS + p->partition;
            strand.position = piece[0];
            strand.end = piece[1];
            for (uint high = age > KIND(k, shortest) ? strand.end : 0; strand.position < high;) {
                const uint middle = strand.position + (high - strand.position) / 2;
                if (slack_in(*record_at(p, k, middle)) > KIND(k, longest) - age) strand.position = middle + 1;
                else high = middle;
            }
            strand.position += lane;
            strand = follow(p, k, strand, span);
        }
        if (keeps) *strand_at(p, k, track.head + (spike << bits) + lane) = strand;
    }
    if (may_keep && p->thread == 0) {
        __local Track *own = &p->common->tracks[k];
        if (keeps) own->head += news.spikes << bits;
        else own->expired = own->head, own->since = news.turn + 1;
        own->tail = own->expired;
    }
    SYNC();
}

// A second attempt in one step leaves the track alone, since the first has moved it on.
INLINE void collect(Place *p, uint k, Span span, bool is_first_attempt) {
    const uint shortest = KIND(k, shortest), longest = KIND(k, longest);
    const bool tracks = is_first_attempt && longest > shortest;
    __local const Track *own = &p->common->tracks[k];
    const Track track = {own->head, own->tail, 0, max(own->since, LAYOUT(ring))};
    if (tracks) follow_kept(p, k, track, span);
    const uint oldest_tracked = tracks ? p->turn - track.since : 0;
    for (uint age = min(longest, p->turn - LAYOUT(earliest));; age--) {
        if (age <= max(oldest_tracked, shortest)) age = shortest;
        follow_mail(p, k, age, track, tracks && age == shortest && age <= oldest_tracked, span);
        if (age == shortest) return;
    }
}

// Overdue spikes have no age, so those of a block go by position alone.
INLINE void collect_round(const Place *p, __global const Round *round, Span span) {
    __global const uint *bounds = IN_TRAFFIC(const uint, round->bounds) + p->partition;
    for (uint k = bounds[0] + p->thread; k < bounds[1]; k += THREADS) {
        Synapse synapse = synapse_at(p, round->kind, IN_TRAFFIC(const uint, round->positions)[k]);
        synapse.word -= slack_in(synapse.word) << SLOT_BITS;
        if (slot_in(synapse.word) - span.first < span.count) reach_overdue(p, round->kind, synapse);
    }
    SYNC();
}

INLINE void receive(const Place *p, Inbox inbox, Neuron *neuron, uint slot) {
    const uint head = HEAD(slot);
    if (!head) return;
    HEAD(slot) = 0;
    uint send = get(inbox, FIRST, head);
    if (!send) send = sort_chain(inbox, head);
    while (send) {
        const uint successor = get(inbox, SUCCESSOR, send);
        add_to(neuron, successor >> SEND_BITS, amount_of(inbox, send));
        send = successor & SEND_MASK;
    }
}

INLINE void empty_inbox(const Place *p, Neuron *neurons, Inbox inbox, uint count) {
    find_successors(p, inbox, count);
    SYNC();
    OVER_SLOTS for (uint k = 0; k < EACH; k++) receive(p, inbox, &neurons[k], k * THREADS + p->thread);
}

// The loop over the kinds that spikes reach. With few, unrolling makes each kind's fields numbers.
#if HEARD <= FOLDED_KINDS
#define EACH_HEARD UNROLL for (uint k = 0; k < HEARD; k++)
#else
#define EACH_HEARD _Pragma("unroll 1") for (uint k = 0; k < HEARD; k++)
#endif

// Delivers a round of overdue spikes, or with none the spikes of the mail.
// Collecting changes no synapse, so it can be done again for fewer neurons if the sends do not fit.
INLINE void deliver(Place *p, Neuron *neurons, __global const Round *round) {
    Span span = {0, SLOTS};
    for (bool is_first_attempt = true;; is_first_attempt = false) {
        if (round) collect_round(p, round, span);
        else EACH_HEARD collect(p, k, span, is_first_attempt);
        const uint count = p->common->posted - p->posted;
        p->posted += count;
        if (count > LAYOUT(room)) {
            for (uint slot = p->thread; slot < SLOTS; slot += THREADS) HEAD(slot) = 0;
            span.count = (span.count + 1) / 2;
        } else {
            for (uint send = 1 + p->thread; CHANGES_SYNAPSES && send <= count; send += THREADS) {
                const uint changing = get(inbox_of(p, false), NEXT, send) >> SEND_BITS;
                if (!changing) continue;
                const Synapse synapse = synapse_at(p, changing - 1, get(inbox_of(p, false), POSITION, send));
                if (round) change_overdue(p, changing - 1, synapse);
                else change_mailed(p, changing - 1, synapse);
            }
            if (count > NEAR) empty_inbox(p, neurons, inbox_of(p, false), count);
            else if (count) empty_inbox(p, neurons, inbox_of(p, true), count);
            span.first += span.count;
            if (span.first >= SLOTS) return;
        }
        SYNC();
    }
}

// `done` counts the rounds of the launch so far.
INLINE void deliver_overdue(Place *p, Neuron *neurons, uint *done) {
    for (; *done < JOB(round_count) && IN_TRAFFIC(const Round, JOB(rounds))[*done].taken == p->taken; ++*done) {
        deliver(p, neurons, IN_TRAFFIC(const Round, JOB(rounds)) + *done);
        SYNC();
    }
}
