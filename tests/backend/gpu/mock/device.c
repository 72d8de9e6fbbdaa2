// What the real CuPy calls in place of CUDA. It counts the calls, and runs nothing.
// Device addresses have no memory behind them, and whatever is read back is zero.
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

extern char _Py_NoneStruct;
extern void Py_IncRef(void*);

enum { LAUNCHES, WAITS, MODULES, FAULTS, PINNED_BYTES, COUNTS };
enum { TO_HOST = 2 };
long long counts[COUNTS];
static int is_capturing;
static intptr_t next_address = 1LL << 40;

void* none() { Py_IncRef(&_Py_NoneStruct); return &_Py_NoneStruct; }
int zero() { return 0; }
int one() { return 1; }
intptr_t handle() { return 16; }  // 1 and 2 are default streams
float no_time() { return 0; }
intptr_t load_module() { return ++counts[MODULES]; }

void* begin_capture() { is_capturing = 1; return none(); }
intptr_t end_capture() { is_capturing = 0; return 1; }
int capturing() { return is_capturing; }

void* launch(intptr_t kernel, unsigned x, unsigned y, unsigned z, unsigned threads) {
    counts[FAULTS] += !x || y > 65535 || threads > 1024;
    counts[LAUNCHES] += !is_capturing;
    return none();
}

void* work() { counts[LAUNCHES]++; counts[FAULTS] += is_capturing; return none(); }
void* await() { counts[WAITS]++; counts[FAULTS] += is_capturing; return none(); }

intptr_t allocate(size_t bytes) {
    const intptr_t address = next_address;
    next_address += (bytes + 1023) / 512 * 512;
    return address;
}

intptr_t allocate_pinned(size_t bytes) { counts[PINNED_BYTES] += bytes; return (intptr_t)malloc(bytes); }
void* free_pinned(intptr_t address) { free((void*)address); return none(); }

void* copy_async(intptr_t to, intptr_t from, size_t bytes, int kind) {
    if (kind != TO_HOST) return work();
    memset((void*)to, 0, bytes);
    return none();
}

void* copy(intptr_t to, intptr_t from, size_t bytes, int kind) {
    counts[WAITS] += kind == TO_HOST;
    return copy_async(to, from, bytes, kind);
}
