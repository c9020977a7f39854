// Prints the best rate, in bytes per second, at which a number of threads read memory in sequence.
//
// The rate stands for a limit that no simulator passes, so every choice here favours it: huge pages, pages that are
// already mapped, and the best of several passes with several numbers of streams.

#include <sys/mman.h>

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <thread>
#include <vector>

namespace {

#if defined(__AVX512F__)
constexpr size_t VECTOR_BYTES = 64;
#elif defined(__AVX2__)
constexpr size_t VECTOR_BYTES = 32;
#else
constexpr size_t VECTOR_BYTES = 16;
#endif
typedef uint64_t Vector __attribute__((vector_size(VECTOR_BYTES)));

// As large as the large networks, and far beyond any cache. No power of two, so streams fall in different cache sets.
constexpr size_t BYTES = 1'500'000'000;
constexpr int PASSES = 3;

// One stream seldom keeps enough reads in flight, and how many do differs between processors.
template <size_t STREAMS>
uint64_t sum(const Vector* data, size_t count) {
    const size_t length = count / STREAMS;
    Vector sums[STREAMS] = {};
    for (size_t i = 0; i < length; i++) {
        for (size_t stream = 0; stream < STREAMS; stream++) sums[stream] += data[stream * length + i];
    }
    uint64_t total = 0;
    for (const Vector& each : sums) {
        for (size_t lane = 0; lane < VECTOR_BYTES / sizeof(uint64_t); lane++) total += each[lane];
    }
    return total;
}

template <typename Work>
double seconds_on(size_t threads, Work work) {
    const auto started = std::chrono::steady_clock::now();
    std::vector<std::thread> workers;
    for (size_t thread = 0; thread < threads; thread++) workers.emplace_back(work, thread);
    for (std::thread& worker : workers) worker.join();
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - started).count();
}

}  // namespace

int main(int argc, char** argv) {
    const int threads = argc == 2 ? std::atoi(argv[1]) : 0;
    if (threads < 1) {
        std::fputs("usage: read_bandwidth THREADS\n", stderr);
        return 2;
    }
    void* memory = mmap(nullptr, BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED) {
        std::perror("read_bandwidth");
        return 1;
    }
#ifdef MADV_HUGEPAGE
    madvise(memory, BYTES, MADV_HUGEPAGE);
#endif
    // Whole multiples of the most streams, so that every pass reads all of a share.
    const size_t share = BYTES / VECTOR_BYTES / threads / 16 * 16;
    const auto share_of = [&](size_t thread) { return static_cast<Vector*>(memory) + thread * share; };
    // Untouched pages are all one page of zeros, and a hypervisor may merge pages that are equal.
    seconds_on(threads, [&](size_t thread) {
        for (size_t i = 0; i < share; i++) share_of(thread)[i] = Vector{} + (thread * share + i);
    });

    double best = 0;
    for (int pass = 0; pass < PASSES; pass++) {
        for (const auto read : {sum<1>, sum<2>, sum<4>, sum<8>, sum<16>}) {
            const double seconds = seconds_on(threads, [&](size_t thread) {
                // Volatile, or the compiler would drop the reads.
                [[maybe_unused]] volatile uint64_t total = read(share_of(thread), share);
            });
            best = std::max(best, share * threads * VECTOR_BYTES / seconds);
        }
    }
    std::printf("%.0f\n", best);
}
