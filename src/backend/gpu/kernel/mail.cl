// How partitions tell each other of their spikes, and wait for each other.
//
// In each turn a partition writes a *letter* for each spike or event: one word, with the turn and the spike's *code*. The first
// letter also has their count, and is written even if there are none. As every letter names its turn, a reader needs no fence.
// It reads until the turn is right, and then has the news too.

#define CODE_MASK ((1u << CODE_BITS) - 1)

// A wait ends after so many tries, some tens of seconds, so that partitions which do not run together cannot hang the card.
#ifndef PATIENCE
#define PATIENCE (1u << 26)
#endif

INLINE bool must_give_up(const Place *p, uint tries) {
    PAUSE();
    if (tries == PATIENCE) raise_flag(p, IS_STUCK);
    return tries % 1024 == 0 && *(volatile __global uint *)&p->common->reply->flags & IS_STUCK;
}

// Each sender has cache lines of its own, which halves the time that the news takes.
INLINE volatile __global ulong *letter(const Place *p, uint turn, uint sender, uint k) {
    const ulong line = ((ulong)(k / LINE) * LAYOUT(ring) + (turn & (LAYOUT(ring) - 1))) * PARTITIONS + sender;
    return IN_STATE(ulong, LAYOUT(mail)) + line * LINE + k % LINE;
}

INLINE ulong await_letter(const Place *p, uint turn, uint sender, uint k) {
    if (turn < LAYOUT(earliest)) return 0;
    volatile __global ulong *address = letter(p, turn, sender, k);
    for (uint tries = 1;; tries++) {
        const ulong word = *address;
        if (word >> 2 * CODE_BITS == turn) return word;
        if (must_give_up(p, tries)) return 0;
    }
}

INLINE uint count_in(ulong word) { return (uint)(word >> CODE_BITS) & CODE_MASK; }
INLINE uint code_in(ulong word) { return (uint)word & CODE_MASK; }

INLINE void tell(const Place *p, uint trigger, uint slot) {
    const uint k = atomic_add(&p->common->told, 1u) - p->told, code = trigger * SLOTS + slot;
    if (k == 0) p->common->first_told = code;
    else *letter(p, p->turn, p->partition, k) = (ulong)p->turn << 2 * CODE_BITS | code;
}

// Sends the first letter of this turn. A barrier must follow before anything more is told.
INLINE void publish(Place *p) {
    SYNC();
    const uint count = p->common->told - p->told;
    p->told += count;
    if (p->thread == 0) {
        const uint first = count ? p->common->first_told : 0;
        *letter(p, p->turn, p->partition, 0) = ((ulong)p->turn << CODE_BITS | count) << CODE_BITS | first;
    }
}

// What all partitions have told in one turn. The senders are listed in no fixed order.
typedef struct {
    uint turn, spikes, senders;
} News;

// A barrier must follow before the next.
INLINE News gather(Place *p, uint turn) {
    // The last threads are the least likely to have other work.
    for (uint sender = THREADS - 1 - p->thread; sender < PARTITIONS; sender += THREADS) {
        const ulong word = await_letter(p, turn, sender, 0);
        if (count_in(word) == 0) continue;
        const uint before = atomic_add(&p->common->heard, count_in(word) << SENDER_BITS | 1) - p->heard;
        const Sender listed = {before >> SENDER_BITS, sender, code_in(word)};
        p->common->senders[before % (1 << SENDER_BITS)] = listed;
    }
    SYNC();
    const uint heard = p->common->heard - p->heard;
    p->heard += heard;
    const News news = {turn, heard >> SENDER_BITS, heard % (1 << SENDER_BITS)};
    return news;
}

// The number of the neuron that has sent spike `k` of the news. It is past all neurons if the trigger is another.
INLINE uint source_in(const Place *p, News news, uint k, uint trigger) {
    // Where no sender has two spikes, which is usual, there is nothing to search.
    uint low = k + news.senders > news.spikes ? k + news.senders - news.spikes : 0, high = min(k + 1, news.senders);
    while (high - low > 1) {
        const uint middle = (low + high) / 2;
        if (p->common->senders[middle].before <= k) low = middle;
        else high = middle;
    }
    const Sender sender = p->common->senders[low];
    const uint own = k - sender.before;
    const uint code = own ? code_in(await_letter(p, news.turn, sender.partition, own)) : sender.first;
    return code / SLOTS == trigger ? code % SLOTS * PARTITIONS + sender.partition : ~0u;
}

INLINE volatile __global uint *meetings_of(const Place *p, uint partition) {
    return (volatile __global uint *)(IN_STATE(ulong, LAYOUT(meetings)) + partition * LINE);
}

// A *meeting* is a barrier for all partitions. After it, each sees all that the others have written.
INLINE void meet(Place *p) {
    SYNC();
    if (PARTITIONS == 1) return;
    p->meetings++;
    if (p->thread == 0) {
        FENCE();
        *meetings_of(p, p->partition) = p->meetings;
    }
    for (uint other = THREADS - 1 - p->thread; other < PARTITIONS; other += THREADS) {
        for (uint tries = 1; (int)(*meetings_of(p, other) - p->meetings) < 0 && !must_give_up(p, tries); tries++) {}
        FENCE();
    }
    SYNC();
}
