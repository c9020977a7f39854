// An NVIDIA card through CUDA. NVIDIA's checkers of memory and of races do not see OpenCL, and here they see the same text.
#include <cuda.h>
#include <nvrtc.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "device.h"

// OpenCL C in terms of CUDA.
static const char PRELUDE[] =
    "#define STAND_IN\n#define NVIDIA\n#define __global\n#define __local\n#define PAUSE()\n"
    "#define __asm__ asm\n#define __volatile__ volatile\n"
    "#define INLINE static __device__ __forceinline__\n#define OUTLINED static __device__ __noinline__\n"
    "#define KERNEL(threads) extern \"C\" __global__ __launch_bounds__(threads, 1) void\n"
    "#define DECLARE_LOCAL(Type, name) __shared__ Type name##_itself; Type *name = &name##_itself\n"
    "typedef unsigned char uchar; typedef unsigned uint; typedef unsigned long ulong;\n"
    "#define get_group_id(dimension) blockIdx.x\n#define get_local_id(dimension) threadIdx.x\n"
    "#define barrier(memory) __syncthreads()\n"
    "#define as_double __longlong_as_double\n#define as_ulong (ulong)__double_as_longlong\n"
    "#define as_float __uint_as_float\n#define as_uint __float_as_uint\n"
    "#define atomic_add atomicAdd\n#define atomic_xchg atomicExch\n#define atomic_or atomicOr\n";

static CUcontext context;
static Device card;
static int architecture;

static int attribute(CUdevice_attribute which) {
    int value = 0;
    cuDeviceGetAttribute(&value, which, 0);
    return value;
}

static void open_card(void) {
    size_t bytes;
    if (cuInit(0) || cuDevicePrimaryCtxRetain(&context, 0) || cuDeviceTotalMem(&bytes, 0)) return;
    architecture = 10 * attribute(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR) +
                   attribute(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR);
    card = (Device){"CUDA stand-in", attribute(CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT), 1024, 48 << 10, bytes, 512};
}

// Any thread may call, and each needs the context.
Device device(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, open_card);
    cuCtxSetCurrent(context);
    return card;
}

uintptr_t allocate(size_t bytes) {
    CUdeviceptr address;
    return device(), cuMemAlloc(&address, bytes) ? 0 : address;
}

void release(uintptr_t address, size_t bytes) { device(), cuMemFree(address); }
void write_bytes(uintptr_t to, const void *from, size_t bytes) { device(), cuMemcpyHtoD(to, from, bytes); }
void read_bytes(void *to, uintptr_t from, size_t bytes) { device(), cuMemcpyDtoH(to, from, bytes); }
void fill_bytes(uintptr_t to, unsigned char value, size_t bytes) { device(), cuMemsetD8(to, value, bytes); }

void *compile(const char *text, size_t length) {
    char *whole = malloc(sizeof PRELUDE + length), target[32];
    sprintf(whole, "%s%.*s", PRELUDE, (int)length, text);
    device();
    sprintf(target, "-arch=sm_%d", architecture);
    const char *options[] = {target, "-w", "--fmad=false", "-lineinfo"};
    nvrtcProgram program;
    nvrtcCreateProgram(&program, whole, "kernel.cu", 0, 0, 0);
    const int has_failed = nvrtcCompileProgram(program, 4, options);
    size_t bytes;
    (has_failed ? nvrtcGetProgramLogSize : nvrtcGetCUBINSize)(program, &bytes);
    char *output = malloc(bytes);
    (has_failed ? nvrtcGetProgramLog : nvrtcGetCUBIN)(program, output);
    CUmodule module;
    CUfunction kernel = 0;
    if (has_failed) fputs(output, stderr);
    else if (!cuModuleLoadData(&module, output)) cuModuleGetFunction(&kernel, module, "run");
    return kernel;
}

int launch(void *kernel, size_t groups, size_t threads, uintptr_t *arguments) {
    void *pointers[512];
    for (size_t k = 0; k < device().arguments; k++) pointers[k] = arguments + k;
    return !cuLaunchKernel(kernel, groups, 1, 1, threads, 1, 1, 0, 0, pointers, 0) && !cuCtxSynchronize();
}
