// Just enough of CUDA to run kernels.cu on a CPU. A block's threads are coroutines that share its
// memory, and each runs until its next barrier. Their order flips at every barrier, so that a
// missing one gives a wrong result. Blocks run one after another.
#include <ucontext.h>

#include <cmath>
#include <functional>
#include <utility>
#include <vector>

using std::fabs, std::fma, std::isfinite, std::sqrt;

struct Index { unsigned x, y; };
Index threadIdx, blockIdx, gridDim;

#define __global__
#define __device__
#define __launch_bounds__(threads, blocks)
#define __shared__ static

struct Thread { ucontext_t context; bool ended; char stack[1 << 15]; };
std::vector<Thread> threads;
ucontext_t scheduler;
std::function<void()> body;
bool votes, last_votes;

int __syncthreads_or(int vote) {
    votes |= vote;
    swapcontext(&threads[threadIdx.x].context, &scheduler);
    return last_votes;
}

void __syncthreads() { __syncthreads_or(0); }

void run_thread() {
    body();
    threads[threadIdx.x].ended = true;
}

void run_block() {
    for (auto& thread : threads) {
        getcontext(&thread.context);
        thread.context.uc_stack = {thread.stack, 0, sizeof thread.stack};
        thread.context.uc_link = &scheduler;
        thread.ended = false;
        makecontext(&thread.context, run_thread, 0);
    }
    for (bool running = true, backwards = blockIdx.x % 2; running; backwards = !backwards) {
        running = false;
        for (unsigned i = 0; i < threads.size(); ++i) {
            threadIdx = {backwards ? unsigned(threads.size()) - 1 - i : i, 0};
            if (!threads[threadIdx.x].ended) swapcontext(&scheduler, &threads[threadIdx.x].context);
            running |= !threads[threadIdx.x].ended;
        }
        last_votes = std::exchange(votes, false);
    }
}

// As in cuLaunchKernel, `values` points to each argument's value.
template <typename... T>
void launch(void (*kernel)(T...), unsigned columns, unsigned rows, unsigned size, void** values) {
    auto call = [&]<size_t... i>(std::index_sequence<i...>) { kernel(*static_cast<T*>(values[i])...); };
    body = [&] { call(std::index_sequence_for<T...>{}); };
    threads.resize(size);
    gridDim = {columns, rows};
    for (unsigned block = 0; block < columns * rows; ++block) {
        blockIdx = {block % columns, block / columns};
        run_block();
    }
}

#define EXPORT(kernel) \
    extern "C" void launch_##kernel(unsigned columns, unsigned rows, unsigned size, void** values) { \
        launch(kernel, columns, rows, size, values); \
    }
