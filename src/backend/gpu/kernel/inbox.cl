// A partition's *inbox* holds the sends of one step, and puts those of each neuron in the CPU's order.
//
// Threads post sends in any order, and each links its own into its target's *chain*. The order that counts is that of a send's
// *key*: its synapse's word and then its position, which is by block, oldest spike, source and place in the row.
//
// Sends are numbered from 1, and 0 ends a chain. The first NEAR of them lie in local memory. Above the number of the next
// in its chain, a send has its kind plus 1 if its synapse is to change. Above that of its successor, it has its variable.

#define SEND_MASK ((1u << SEND_BITS) - 1)
// The variable of a synapse that changes and sends nothing.
#define NO_VARIABLE (~0u >> SEND_BITS)

// Each send walks its whole chain, so the cost grows as the square. A longer chain is sorted by its neuron's thread.
#define LONGEST_WALK 48

typedef struct {
    __local Common *common;
    __global uint *far;
    __global real *far_amounts;
    // Whether all sends are known to be in local memory.
    bool is_near;
} Inbox;

INLINE Inbox inbox_of(const Place *p, bool is_near) {
    const ulong first = p->partition * (LAYOUT(room) + 1ul);
    __global uint *far = IN_STATE(uint, LAYOUT(inboxes)) + first * FIELDS;
    const Inbox inbox = {p->common, far, IN_STATE(real, LAYOUT(amounts)) + first, is_near};
    return inbox;
}

INLINE uint get(Inbox inbox, uint field, uint send) {
    return inbox.is_near || send <= NEAR ? inbox.common->inbox[field][send] : inbox.far[send * FIELDS + field];
}

INLINE void put(Inbox inbox, uint field, uint send, uint value) {
    if (inbox.is_near || send <= NEAR) inbox.common->inbox[field][send] = value;
    else inbox.far[send * FIELDS + field] = value;
}

INLINE real amount_of(Inbox inbox, uint send) {
    return inbox.is_near || send <= NEAR ? inbox.common->amounts[send] : inbox.far_amounts[send];
}

INLINE ulong key_of(Inbox inbox, uint send) { return (ulong)get(inbox, WORD, send) << 32 | get(inbox, POSITION, send); }
INLINE uint next_of(Inbox inbox, uint send) { return get(inbox, NEXT, send) & SEND_MASK; }
INLINE uint slot_in(uint word) { return word & ((1u << SLOT_BITS) - 1); }

#if HAS_NEAR_HEADS
#define HEAD(slot) (p->common->heads[slot])
#else
#define HEAD(slot) (IN_STATE(uint, LAYOUT(heads))[place_of(p, slot)])
#endif

// A send that finds no room is only counted.
INLINE void post(const Place *p, uint word, uint position, uint changing, uint variable, real amount) {
    const uint send = atomic_add(&p->common->posted, 1u) - p->posted + 1;
    if (send > LAYOUT(room)) return;
    const uint next = variable == NO_VARIABLE ? 0 : atomic_xchg(&HEAD(slot_in(word)), send);
    const Inbox inbox = inbox_of(p, false);
    put(inbox, WORD, send, word);
    put(inbox, POSITION, send, position);
    put(inbox, NEXT, send, changing << SEND_BITS | next);
    put(inbox, SUCCESSOR, send, variable << SEND_BITS);
    if (send <= NEAR) p->common->amounts[send] = amount;
    else inbox.far_amounts[send] = amount;
}

// Each send finds its successor. The head of each chain also learns which is first, or 0 if the chain is too long.
INLINE void find_successors(const Place *p, Inbox inbox, uint count) {
    for (uint send = 1 + p->thread; send <= count; send += THREADS) {
        const uint variable = get(inbox, SUCCESSOR, send);
        if (variable >> SEND_BITS == NO_VARIABLE) continue;
        const ulong own = key_of(inbox, send);
        const uint head = HEAD(slot_in((uint)(own >> 32)));
        ulong least = ~0ul, least_above = ~0ul;
        uint first = 0, successor = 0, other = head;
        // The sends of one synapse have one key, and lie in the chain by falling number.
        for (uint walked = 0; other && walked < LONGEST_WALK; walked++) {
            const ulong key = key_of(inbox, other);
            if (key <= least) least = key, first = other;
            if (key <= least_above && (key > own || (key == own && other > send))) least_above = key, successor = other;
            other = next_of(inbox, other);
        }
        put(inbox, SUCCESSOR, send, variable | successor);
        if (send == head) put(inbox, FIRST, send, other ? 0 : first);
    }
}

// Merges runs of 1, 2, 4 and so on. Sets the successors, and returns the first send.
OUTLINED uint sort_chain(Inbox inbox, uint chain) {
    for (uint run = 1, merges = 0; merges != 1; run *= 2) {
        uint right = chain, last = 0;
        for (merges = 0; right; merges++) {
            uint left = right, lefts = 0, rights = run;
            for (; lefts < run && right; lefts++) right = next_of(inbox, right);
            while (lefts || (rights && right)) {
                const bool takes_left = lefts && (!rights || !right || key_of(inbox, left) <= key_of(inbox, right));
                const uint taken = takes_left ? left : right;
                if (takes_left) left = next_of(inbox, left), lefts--;
                else right = next_of(inbox, right), rights--;
                if (last) put(inbox, NEXT, last, taken);
                else chain = taken;
                last = taken;
            }
        }
        put(inbox, NEXT, last, 0);
    }
    for (uint send = chain; send; send = next_of(inbox, send)) {
        put(inbox, SUCCESSOR, send, (get(inbox, SUCCESSOR, send) & ~SEND_MASK) | next_of(inbox, send));
    }
    return chain;
}
