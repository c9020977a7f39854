// A stand-in for an OpenCL driver, with just the calls that exprun makes. `README.md` says how it is used.
// It checks every transfer's range, as a real one does. Each call has done its work when it returns.
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "device.h"

enum { NOT_FOUND = -1, NO_ROOM = -4, OUT_OF_RESOURCES = -5, BUILD_FAILURE = -11, INVALID_VALUE = -30, MOST_ARGUMENTS = 512 };

typedef struct {
    uintptr_t address;
    size_t bytes;
} Buffer;

// It serves as its own kernel.
typedef struct {
    char *text;
    size_t length;
    void *kernel;
    uintptr_t arguments[MOST_ARGUMENTS];
} Program;

// There is one platform, device, context, queue and event, and nobody looks into them.
static char anything;
static pthread_mutex_t launching = PTHREAD_MUTEX_INITIALIZER;

static void *made(void *object, int *status) {
    if (status) *status = 0;
    return object;
}

static int done(void **event) {
    if (event) *event = &anything;
    return 0;
}

static int list_one(void **list, uint32_t *count) {
    if (count) *count = 1;
    return done(list);
}

static int answer(const void *value, size_t bytes, size_t room, void *into, size_t *needed) {
    if (needed) *needed = bytes;
    if (into && room < bytes) return INVALID_VALUE;
    if (into) memcpy(into, value, bytes);
    return 0;
}

int clGetPlatformIDs(uint32_t room, void **list, uint32_t *count) { return list_one(list, count); }

int clGetDeviceIDs(void *platform, uint64_t type, uint32_t room, void **list, uint32_t *count) {
    return device().units ? list_one(list, count) : NOT_FOUND;
}

int clGetDeviceInfo(void *id, uint32_t question, size_t room, void *into, size_t *needed) {
    const Device it = device();
    const uint32_t vendor = 0, dimensions = 3;
    const uint64_t argument_bytes = 8 * it.arguments;
    switch (question) {
    case 0x1001: return answer(&vendor, 4, room, into, needed);
    case 0x1002: return answer(&it.units, 4, room, into, needed);
    case 0x1003: return answer(&dimensions, 4, room, into, needed);
    case 0x1004: return answer(&it.threads, 8, room, into, needed);
    case 0x1017: return answer(&argument_bytes, 8, room, into, needed);
    case 0x101f: return answer(&it.bytes, 8, room, into, needed);
    case 0x1023: return answer(&it.local_bytes, 8, room, into, needed);
    case 0x102b: return answer(it.name, strlen(it.name) + 1, room, into, needed);
    default: return INVALID_VALUE;
    }
}

void *clCreateContext(void *properties, uint32_t count, void *devices, void *notify, void *data, int *status) {
    return made(&anything, status);
}

void *clCreateCommandQueue(void *context, void *id, uint64_t properties, int *status) { return made(&anything, status); }

void *clCreateProgramWithSource(void *context, uint32_t count, const char **texts, const size_t *lengths, int *status) {
    Program *program = calloc(1, sizeof(Program));
    program->text = strndup(texts[0], lengths[0]);
    program->length = lengths[0];
    return made(program, status);
}

int clBuildProgram(Program *program, uint32_t count, void *devices, const char *options, void *notify, void *data) {
    program->kernel = compile(program->text, program->length);
    return program->kernel ? 0 : BUILD_FAILURE;
}

// exprun asks only for the kernels' names, and for the log.
int clGetProgramInfo(Program *program, uint32_t question, size_t room, void *into, size_t *needed) {
    return answer("run", 4, room, into, needed);
}

int clGetProgramBuildInfo(Program *program, void *id, uint32_t question, size_t room, void *into, size_t *needed) {
    return answer("see above", 10, room, into, needed);
}

void *clCreateKernel(Program *program, const char *name, int *status) { return made(program, status); }

int clSetKernelArg(Program *program, uint32_t place, size_t bytes, Buffer **buffer) {
    if (place >= device().arguments || bytes != sizeof *buffer) return INVALID_VALUE;
    program->arguments[place] = *buffer ? (*buffer)->address : 0;
    return 0;
}

void *clCreateBuffer(void *context, uint64_t flags, size_t bytes, void *lent, int *status) {
    Buffer *buffer = malloc(sizeof(Buffer));
    *buffer = (Buffer){allocate(bytes), bytes};
    *status = buffer->address ? 0 : NO_ROOM;
    return buffer;
}

int clReleaseMemObject(Buffer *buffer) {
    release(buffer->address, buffer->bytes);
    free(buffer);
    return 0;
}

int clEnqueueReadBuffer(void *queue, Buffer *buffer, uint32_t waits, size_t at, size_t bytes, void *to,
                        uint32_t count, void *after, void **event) {
    if (!bytes || at + bytes > buffer->bytes) return INVALID_VALUE;
    read_bytes(to, buffer->address + at, bytes);
    return done(event);
}

int clEnqueueWriteBuffer(void *queue, Buffer *buffer, uint32_t waits, size_t at, size_t bytes, void *from,
                        uint32_t count, void *after, void **event) {
    if (!bytes || at + bytes > buffer->bytes) return INVALID_VALUE;
    write_bytes(buffer->address + at, from, bytes);
    return done(event);
}

int clEnqueueFillBuffer(void *queue, Buffer *buffer, unsigned char *pattern, size_t width, size_t at, size_t bytes,
                        uint32_t count, void *after, void **event) {
    if (!bytes || at + bytes > buffer->bytes || at % width || bytes % width) return INVALID_VALUE;
    fill_bytes(buffer->address + at, *pattern, bytes);
    return done(event);
}

int clEnqueueNDRangeKernel(void *queue, Program *program, uint32_t dimensions, void *offsets, size_t *all, size_t *threads,
                        uint32_t count, void *after, void **event) {
    pthread_mutex_lock(&launching);
    const int is_sound = launch(program->kernel, *all / *threads, *threads, program->arguments);
    pthread_mutex_unlock(&launching);
    return is_sound ? done(event) : OUT_OF_RESOURCES;
}

int clWaitForEvents(uint32_t count, void *events) { return 0; }
int clReleaseEvent(void *event) { return 0; }
int clReleaseProgram(Program *program) { return 0; }
int clReleaseKernel(Program *program) { return 0; }
int clReleaseCommandQueue(void *queue) { return 0; }
int clReleaseContext(void *context) { return 0; }
