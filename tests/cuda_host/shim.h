// Just enough of CUDA to run kernels.cu on a CPU: a block's threads are real threads that share a
// barrier and the block's memory. Blocks run one after another.
#include <barrier>
#include <cmath>
#include <thread>
#include <utility>
#include <vector>

using std::fabs, std::fma, std::isfinite, std::sqrt;

struct Index { unsigned x, y; };
thread_local Index threadIdx, blockIdx;
thread_local std::barrier<>* block_barrier;

#define __global__
#define __device__
#define __shared__ static

void __syncthreads() { block_barrier->arrive_and_wait(); }

// As in cuLaunchKernel, `values` points to each argument's value.
template <typename... T>
void launch(void (*kernel)(T...), unsigned columns, unsigned rows, unsigned size, void** values) {
    auto call = [&]<size_t... i>(std::index_sequence<i...>) { kernel(*static_cast<T*>(values[i])...); };
    for (unsigned block = 0; block < columns * rows; ++block) {
        std::barrier<> barrier(size);
        std::vector<std::thread> threads;
        for (unsigned thread = 0; thread < size; ++thread)
            threads.emplace_back([&, thread] {
                threadIdx = {thread, 0};
                blockIdx = {block % columns, block / columns};
                block_barrier = &barrier;
                call(std::index_sequence_for<T...>{});
                barrier.arrive_and_drop();
            });
        for (auto& thread : threads) thread.join();
    }
}

#define EXPORT(kernel) \
    extern "C" void launch_##kernel(unsigned columns, unsigned rows, unsigned size, void** values) { \
        launch(kernel, columns, rows, size, values); \
    }
