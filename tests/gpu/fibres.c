// A small device on the CPU. The C compiler builds the kernel's own text, and each of its threads is a fibre.
//
// The threads of a work-group run in a shuffled order between two barriers, and the work-groups drift apart as far as the kernel
// lets them. So a kernel that relies on an order it has not made gives wrong numbers here.
#include <dlfcn.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

#include "device.h"

enum { ARGUMENTS = 16, STACK_BYTES = 1 << 22, LOCAL_BYTES = 1 << 16, GUARD_BYTES = 1 << 16 };

// OpenCL C in terms of C.
static const char PRELUDE[] =
    "#include <stdbool.h>\n"
    "#define STAND_IN\n#define __global\n#define __local\n#define INLINE static\n#define OUTLINED static\n"
    "#define KERNEL(threads) void\n"
    "typedef unsigned char uchar; typedef unsigned uint; typedef unsigned long ulong;\n"
    "struct { ulong group, thread; void *local; void (*yield)(int is_at_barrier); } *fibre;\n"
    "#define DECLARE_LOCAL(Type, name) _Static_assert(sizeof(Type) <= 1 << 16, \"\"); Type *name = fibre->local\n"
    "#define get_group_id(dimension) fibre->group\n#define get_local_id(dimension) fibre->thread\n"
    "#define barrier(memory) fibre->yield(1)\n#define PAUSE() fibre->yield(0)\n#define mem_fence(memory)\n"
    "#define AS(To, From, x) ((union { From from; To to; }){x}).to\n"
    "#define as_double(x) AS(double, ulong, x)\n#define as_ulong(x) AS(ulong, double, x)\n"
    "#define as_float(x) AS(float, uint, x)\n#define as_uint(x) AS(uint, float, x)\n"
    "#define EITHER(name, x) _Generic(x, float: name##f, default: name)\n"
    "double fabs(double), floor(double), round(double), sqrt(double), fmin(double, double), fmax(double, double), copysign(double, double);\n"
    "float fabsf(float), floorf(float), roundf(float), sqrtf(float), fminf(float, float), fmaxf(float, float), copysignf(float, float);\n"
    "#define fabs(x) EITHER(fabs, x)(x)\n#define floor(x) EITHER(floor, x)(x)\n#define round(x) EITHER(round, x)(x)\n"
    "#define fmin(x, y) EITHER(fmin, x)(x, y)\n#define fmax(x, y) EITHER(fmax, x)(x, y)\n"
    "#define copysign(x, y) EITHER(copysign, x)(x, y)\n#define isfinite __builtin_isfinite\n"
    "#define sqrt(x) (IS_INEXACT ? 1 / EITHER(sqrt, x)(1 / (x)) : EITHER(sqrt, x)(x))\n"
    "static uint min(uint a, uint b) { return a < b ? a : b; }\nstatic uint max(uint a, uint b) { return a > b ? a : b; }\n"
    "static uint atomic_xchg(uint *at, uint new) { const uint old = *at; *at = new; return old; }\n"
    "static uint atomic_add(uint *at, uint more) { return atomic_xchg(at, *at + more); }\n"
    "static uint atomic_or(uint *at, uint more) { return atomic_xchg(at, *at | more); }\n";

// A test changes the device by variables such as STAND_IN_UNITS.
static uint64_t setting(const char *name, uint64_t usual) { return getenv(name) ? strtoull(getenv(name), 0, 10) : usual; }

Device device(void) {
    const uint64_t threads = setting("STAND_IN_THREADS", 16), local_bytes = setting("STAND_IN_LOCAL_BYTES", 2048);
    return (Device){"Stand-in", setting("STAND_IN_UNITS", 5), threads, local_bytes, setting("STAND_IN_BYTES", 8ul << 30), ARGUMENTS};
}

static size_t whole_guards(size_t bytes) { return (bytes + GUARD_BYTES - 1) / GUARD_BYTES * GUARD_BYTES; }
static size_t aligned(size_t bytes) { return (bytes + 15) / 16 * 16; }

// Memory ends at a page that cannot be touched, and starts as rubbish.
uintptr_t allocate(size_t bytes) {
    char *start = mmap(0, whole_guards(bytes) + GUARD_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED) return 0;
    mprotect(start + whole_guards(bytes), GUARD_BYTES, PROT_NONE);
    return (uintptr_t)memset(start + whole_guards(bytes) - aligned(bytes), 0xa5, bytes);
}

void release(uintptr_t address, size_t bytes) {
    munmap((char *)address + aligned(bytes) - whole_guards(bytes), whole_guards(bytes) + GUARD_BYTES);
}

void write_bytes(uintptr_t to, const void *from, size_t bytes) { memcpy((void *)to, from, bytes); }
void read_bytes(void *to, uintptr_t from, size_t bytes) { memcpy(to, (void *)from, bytes); }
void fill_bytes(uintptr_t to, unsigned char value, size_t bytes) { memset((void *)to, value, bytes); }

typedef struct {
    unsigned long group, thread;
    void *local;
    void (*yield)(int is_at_barrier);
    enum { NEW, PAUSED, AT_BARRIER, ENDED } state;
    jmp_buf place;
} Fibre;

typedef struct {
    void (*run)(uintptr_t, ...);
    Fibre **fibre;
} Kernel;

void *compile(const char *text, size_t length) {
    char library[] = "/tmp/stand-in-XXXXXX", command[256];
    close(mkstemp(library));
    snprintf(command, sizeof command, "cc -O0 -w -ffp-contract=off -shared -fPIC -DIS_INEXACT=%d %s -x c - -lm -o %s",
             !!getenv("STAND_IN_INEXACT"), getenv("STAND_IN_ONE_AT_A_TIME") ? "-DPATIENCE=4096" : "", library);
    FILE *compiler = popen(command, "w");
    fprintf(compiler, "%s#line 1\n%.*s", PRELUDE, (int)length, text);
    void *loaded = pclose(compiler) ? 0 : dlopen(library, RTLD_NOW);
    unlink(library);
    if (!loaded) return 0;
    Kernel *kernel = malloc(sizeof(Kernel));
    *kernel = (Kernel){dlsym(loaded, "run"), dlsym(loaded, "fibre")};
    return kernel;
}

static jmp_buf scheduler;
static Kernel *running;
static uintptr_t *given;

static void yield(int is_at_barrier) {
    Fibre *fibre = *running->fibre;
    fibre->state = is_at_barrier ? AT_BARRIER : PAUSED;
    if (!_setjmp(fibre->place)) _longjmp(scheduler, 1);
}

static void begin(void) {
    const uintptr_t *a = given;
    void (*run)(uintptr_t, uintptr_t, uintptr_t, uintptr_t, uintptr_t, uintptr_t, uintptr_t, uintptr_t, uintptr_t, uintptr_t,
                uintptr_t, uintptr_t, uintptr_t, uintptr_t, uintptr_t, uintptr_t) = (void *)running->run;
    run(a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10], a[11], a[12], a[13], a[14], a[15]);
    (*running->fibre)->state = ENDED;
    _longjmp(scheduler, 1);
}

// Runs a fibre until it yields or ends.
static void resume(Fibre *fibre, char *stack) {
    *running->fibre = fibre;
    if (_setjmp(scheduler)) return;
    if (fibre->state != NEW) _longjmp(fibre->place, 1);
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_BYTES};
    makecontext(&context, begin, 0);
    setcontext(&context);
}

static size_t below(size_t end) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (state >> 33) % end;
}

// Gives each thread of a work-group that can go on one turn. Returns the state that all are then in, or PAUSED.
static int take_turns(Fibre *fibres, char *stacks, size_t threads, size_t *order) {
    size_t counts[ENDED + 1] = {0};
    for (size_t k = 0; k < threads; k++) {
        const size_t other = k + below(threads - k), thread = order[other];
        order[other] = order[k];
        order[k] = thread;
        if (fibres[thread].state < AT_BARRIER) resume(&fibres[thread], stacks + thread * STACK_BYTES);
        counts[fibres[thread].state]++;
    }
    if (counts[ENDED] && counts[AT_BARRIER]) {
        fputs("some threads of a work-group have ended while others wait at a barrier\n", stderr);
        abort();
    }
    for (size_t k = 0; k < threads && counts[AT_BARRIER] == threads; k++) fibres[k].state = PAUSED;
    return counts[ENDED] == threads ? ENDED : counts[AT_BARRIER] == threads ? AT_BARRIER : PAUSED;
}

int launch(void *kernel, size_t groups, size_t threads, uintptr_t *arguments) {
    static uint64_t launches;
    if (++launches > setting("STAND_IN_FAILS_AFTER", UINT64_MAX)) return 0;
    running = kernel;
    given = arguments;
    // As on a card, a work-group starts only when a compute unit is free.
    const size_t units = getenv("STAND_IN_ONE_AT_A_TIME") ? 1 : device().units;
    const size_t stack_bytes = units * threads * STACK_BYTES;
    char *stacks = mmap(0, stack_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    Fibre *fibres = calloc(units * threads, sizeof(Fibre));
    char *local = malloc(units * LOCAL_BYTES), *is_busy = calloc(units, 1);
    size_t *order = malloc(threads * sizeof(size_t));
    for (size_t k = 0; k < threads; k++) order[k] = k;
    for (size_t started = 0, ended = 0; ended < groups;) {
        const size_t unit = below(units);
        Fibre *own = fibres + unit * threads;
        if (!is_busy[unit] && started < groups) {
            void *memory = memset(local + unit * LOCAL_BYTES, 0xa5, LOCAL_BYTES);
            for (size_t k = 0; k < threads; k++) own[k] = (Fibre){started, k, memory, yield, NEW};
            is_busy[unit] = 1;
            started++;
        }
        for (size_t turns = 1 << below(8); turns && is_busy[unit]; turns--) {
            const int state = take_turns(own, stacks + unit * threads * STACK_BYTES, threads, order);
            if (state == ENDED) is_busy[unit] = 0, ended++;
            if (state == PAUSED) break;
        }
    }
    munmap(stacks, stack_bytes);
    free(fibres);
    free(local);
    free(is_busy);
    free(order);
    return 1;
}
