// What the kernel needs beyond plain C. The tests' stand-in for a driver defines the first group in its own way.

#ifndef STAND_IN
#pragma OPENCL EXTENSION cl_khr_fp64 : enable
// A fused multiply and add rounds once, where the CPU rounds twice.
#pragma OPENCL FP_CONTRACT OFF
#define KERNEL(threads) __kernel __attribute__((reqd_work_group_size(threads, 1, 1))) void
#define DECLARE_LOCAL(Type, name) __local Type name##_itself; __local Type *name = &name##_itself
#define INLINE static inline __attribute__((always_inline))
#define OUTLINED static __attribute__((noinline))
// It stands in every loop that waits for another thread.
#define PAUSE()
#endif

#ifdef NVIDIA
// There, OpenCL's own fence orders memory only within a work-group.
#define FENCE() __asm__ __volatile__("membar.gl;" ::: "memory")
// The qualifier of what other partitions write between two meetings. That fence empties the cache, so it needs none.
#define FOREIGN
#else
#define FENCE() mem_fence(CLK_GLOBAL_MEM_FENCE)
#define FOREIGN volatile
#endif

#define SYNC() barrier(CLK_LOCAL_MEM_FENCE | CLK_GLOBAL_MEM_FENCE)
#define UNROLL _Pragma("unroll")

typedef uint u32;
typedef ulong u64;
typedef double f64;

#define INFINITE as_double(0x7ff0000000000000ul)
#define NOT_A_NUMBER as_double(0x7ff8000000000000ul)
