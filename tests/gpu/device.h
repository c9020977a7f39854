// What `driver.c` needs of a device. `fibres.c` gives it on the CPU, and `cuda.c` on an NVIDIA card.
#include <stddef.h>
#include <stdint.h>

typedef struct {
    const char *name;
    uint32_t units;
    uint64_t threads, local_bytes, bytes, arguments;
} Device;

Device device(void);
// Addresses are the device's own. Allocation gives 0 if there is no room.
uintptr_t allocate(size_t bytes);
void release(uintptr_t address, size_t bytes);
void write_bytes(uintptr_t to, const void *from, size_t bytes);
void read_bytes(void *to, uintptr_t from, size_t bytes);
void fill_bytes(uintptr_t to, unsigned char value, size_t bytes);
// Returns the kernel `run`, or 0 once it has printed why not.
void *compile(const char *text, size_t length);
// Returns 0 if the device has failed.
int launch(void *kernel, size_t groups, size_t threads, uintptr_t *arguments);
