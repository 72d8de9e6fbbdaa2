// Enough of CUDA to run our kernels on the host. A kernel with a barrier becomes a coroutine, and
// the threads of a block take turns from one barrier to the next.
#include <coroutine>
#include <cstddef>
#include <math.h>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static
#define __ffs __builtin_ffs
#define __syncthreads() co_await Barrier{}

static struct { unsigned x, y; } threadIdx, blockIdx, gridDim;
static std::coroutine_handle<> waiting[1024];
static unsigned waiting_count;

struct Barrier : std::suspend_always {
    void await_suspend(std::coroutine_handle<> thread) {
        waiting[threadIdx.x] = thread;
        ++waiting_count;
    }
};

template <class... Arguments>
struct std::coroutine_traits<void, Arguments...> {
    struct promise_type {
        // The frames of one block, which is far quicker than the heap.
        static void* operator new(std::size_t size) {
            static std::vector<std::max_align_t> frames[1024];
            frames[threadIdx.x].resize(size / sizeof(std::max_align_t) + 1);
            return frames[threadIdx.x].data();
        }
        static void operator delete(void*) {}
        void get_return_object() {}
        std::suspend_never initial_suspend() { return {}; }
        std::suspend_never final_suspend() noexcept { return {}; }
        void return_void() {}
        void unhandled_exception() {}
    };
};

template <class... Arguments, std::size_t... places>
static void call(void (*kernel)(Arguments...), void** values, std::index_sequence<places...>) {
    kernel(*static_cast<Arguments*>(values[places])...);
}

template <class... Arguments>
static int run(
    void (*kernel)(Arguments...), void** values, unsigned count,
    unsigned width, unsigned height, unsigned threads, bool backwards
) {
    if (count != sizeof...(Arguments)) return 1;
    gridDim = {width, height};
    for (unsigned turn = 0; turn < width * height; ++turn) {
        const unsigned block = backwards ? width * height - 1 - turn : turn;
        blockIdx = {block % width, block / width};
        for (bool starting = true; starting || waiting_count; starting = false) {
            if (!starting && waiting_count != threads) return 2;
            waiting_count = 0;
            for (unsigned thread = 0; thread < threads; ++thread) {
                threadIdx.x = backwards ? threads - 1 - thread : thread;
                if (starting) call(kernel, values, std::index_sequence_for<Arguments...>{});
                else waiting[threadIdx.x].resume();
            }
        }
    }
    return 0;
}

#define LAUNCHER(kernel)                                                                       \
    extern "C" int launch_##kernel(                                                            \
        void** values, unsigned count, unsigned width, unsigned height, unsigned threads,      \
        int backwards                                                                          \
    ) { return run(kernel, values, count, width, height, threads, backwards); }
