// What a thread knows of where and when it is, and what the threads of a partition have in common.

#define SLOTS (EACH * THREADS)

// An entry of a table. Kernels read their constants from tables, so that another value needs no other text.
typedef union {
    uint u;
    ulong l;
    real r;
    double d;
} Word;

// A partition that has something to tell: how many spikes were listed before its own, and the first of those.
typedef struct {
    uint before, partition, first;
} Sender;

// The strands of one kind lie in a ring, from `tail` to `head`. It has those of all spikes from turn `since` on.
typedef struct {
    uint head, tail, expired, since;
} Track;

// The fields of a send in the inbox.
enum { WORD, POSITION, NEXT, SUCCESSOR, FIRST, FIELDS };

typedef struct {
    Layout layout;
    Job job;
    __global Job *reply;
    __global char *traffic;
    real amounts[NEAR + 1];
    uint inbox[FIELDS][NEAR + 1];
    uint heads[HAS_NEAR_HEADS ? SLOTS : 1];
    Sender senders[PARTITIONS];
    Track tracks[HEARD + 1];
    uint first_told;
    // These count for ever. Each thread remembers their last values, since setting them to 0 would take a barrier.
    uint told, heard, posted;
} Common;

typedef struct {
    __global char *state, *wiring;
    __local Common *common;
    uint partition, thread;
    ulong step;
    // The steps taken in this launch, and the number by which the mail knows the present step.
    uint taken, turn;
    // 1 once the equations have been integrated in this step.
    uint is_integrated;
    uint told, heard, posted, meetings;
} Place;

// Each of these becomes a number if it has always been the same, and otherwise reads the field. See `family.rs`.
#define LAYOUT(field) LAYOUT_##field
#define JOB(field) JOB_##field
#define KIND(k, field) KIND_##field(k)

#define IN_STATE(type, offset) ((__global type *)(p->state + (offset)))
#define IN_WIRING(type, offset) ((__global type *)(p->wiring + (offset)))
#define IN_TRAFFIC(type, offset) ((__global type *)(p->common->traffic + (offset)))
#define STEP (p->step)
#define CLOCK (STEP + p->is_integrated)
// The values that the host has computed for this step.
#define ROW (IN_TRAFFIC(const Word, JOB(rows)) + (ulong)p->taken * JOB(row_words))

INLINE uint number_in(const Place *p, uint slot) { return slot * PARTITIONS + p->partition; }
INLINE ulong place_of(const Place *p, uint slot) { return (ulong)p->partition * SLOTS + slot; }

INLINE void raise_flag(const Place *p, uint flag) { atomic_or(&p->common->reply->flags, flag); }

// Keeps the least finding, in the order of its fields.
OUTLINED void keep_least(__global Finding *kept, ulong step, ulong rank, ulong element, ulong detail, double value) {
    const bool is_less = step != kept->step         ? step < kept->step
                         : rank != kept->rank       ? rank < kept->rank
                         : element != kept->element ? element < kept->element
                                                    : detail < kept->detail;
    if (is_less || kept->rank == 0) {
        kept->step = step;
        kept->rank = rank;
        kept->element = element;
        kept->detail = detail;
        kept->value = value;
    }
}

// The slot must be one of the thread's own.
INLINE void note(const Place *p, uint sort, uint slot, ulong rank, ulong element, ulong detail, double value) {
    keep_least(IN_STATE(Finding, LAYOUT(findings)) + place_of(p, slot) * SORTS + sort, STEP, rank, element, detail, value);
    raise_flag(p, HAS_FINDINGS);
}

// `rank` says whose draw it is.
INLINE double poisson(const Place *p, ulong bits, double mean, ulong rank) {
    if (mean > INVERTED_POISSON_MEAN && mean < INFINITE) note(p, FAULT, p->thread, rank, 0, 0, mean);
    return mean >= 0.0 && mean <= INVERTED_POISSON_MEAN ? inverted_poisson(bits, mean) : NOT_A_NUMBER;
}

// The place of the first of some ascending keys that is not below `key`. Each starts an element of so many words.
INLINE uint first_from(__global const ulong *keys, uint words, uint count, ulong key) {
    uint low = 0;
    while (low < count) {
        const uint middle = low + (count - low) / 2;
        if (keys[(ulong)middle * words] < key) low = middle + 1;
        else count = middle;
    }
    return low;
}

INLINE bool is_listed(__global const ulong *keys, uint count, ulong key) {
    const uint place = first_from(keys, 1, count, key);
    return place < count && keys[place] == key;
}
