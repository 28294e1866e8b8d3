// CUDA kernels: simulation and loss fused. A block is one group of WIDTH origins of one candidate,
// and each origin has ROWS threads, which share its paths and its steps.
//
// cpu_kernels.py does the same operations in the same order, and explains the maths. Every fused
// multiply-add is written out and the compiler may add none (--fmad=false). Threads hand their
// terms over in shared memory, and one thread adds them in order, so the two round alike.
//
// Arrays are [group, row, lane]: neighbouring threads read neighbouring addresses. WIDTH, ROWS,
// PAPER, CRPS and CRPS_REACH are defined by the launch code.

#define BLOCK (WIDTH * ROWS)
#define TILE 8  // steps that a path takes in registers between a load and a store

__device__ int lane() { return threadIdx.x % WIDTH; }
__device__ int row() { return threadIdx.x / WIDTH; }
__device__ int least(int a, int b) { return a < b ? a : b; }

// This origin's first entry in an array with `rows` rows to a group: one that all candidates
// share, and one that each has for itself.
__device__ long long shared_at(int rows) { return (long long)blockIdx.x * rows * WIDTH + lane(); }
__device__ long long own_at(int rows) {
    return (long long)blockIdx.y * gridDim.x * rows * WIDTH + shared_at(rows);
}

// An origin's running sums, which its first thread keeps. All threads must call each method.
template <typename T>
struct Score {
    const T* polynomial;
    int terms, loss;
    T first, second;

    __device__ Score(const T* polynomials, int terms, int loss)
        : polynomial(polynomials + blockIdx.y * terms), terms(terms), loss(loss), first(0), second(0) {}

    __device__ T horner(T x) const {
        T value = 0;
        for (int i = 0; i < terms; ++i) value = fma(value, x, polynomial[i]);
        return value;
    }

    __device__ T of_law(T error, T variance) const {
        const T sd = sqrt(variance + T(1e-30)), size = fabs(error);
        if (loss != CRPS) return (size + sd) * horner((size - sd) / (size + sd));
        T z = size / sd;
        z = z > T(CRPS_REACH) ? T(CRPS_REACH) : z;  // keeps a NaN
        return fma(sd, horner(fma(z, T(2 / CRPS_REACH), T(-1))), size);
    }

    // Add `count` steps. The thread in row t has step t's error and variance.
    __device__ void add(T error, T variance, int count) {
        __shared__ T xs[ROWS][WIDTH], ys[ROWS][WIDTH];
        if (row() < count) {
            xs[row()][lane()] = loss == PAPER ? error : of_law(error, variance);
            ys[row()][lane()] = error * error - variance;
        }
        __syncthreads();
        for (int t = 0; row() == 0 && t < count; ++t) {
            const T x = xs[t][lane()], y = ys[t][lane()];
            first = loss == PAPER ? fma(x, x, first) : first + x;
            if (loss == PAPER) second = fma(y, y, second);
        }
        __syncthreads();
    }

    // Sum the losses of the group's origins, in order.
    __device__ void finish(int steps, int origins, double* group_losses) const {
        __shared__ double losses[WIDTH];
        if (row() == 0)
            losses[lane()] = loss == PAPER ? sqrt(first / T(steps)) + sqrt(second / T(steps)) : first / T(steps);
        __syncthreads();
        if (threadIdx.x != 0) return;
        double total = 0;
        for (int i = 0; i < least(WIDTH, origins - blockIdx.x * WIDTH); ++i) total += losses[i];
        group_losses[(long long)blockIdx.y * gridDim.x + blockIdx.x] = total;
    }
};

template <typename T>
__device__ T dot(const T* weights, const T* x, T plus) {
    return fma(weights[2], x[2], fma(weights[1], x[1], fma(weights[0], x[0], plus)));
}

// Step layer 1's state without noise, by layer 2's A and N in `top`.
__device__ void next_centre(double* centre, const double* top) {
    const double was[3] = {centre[0], centre[1], centre[2]};
#pragma unroll
    for (int i = 0; i < 3; ++i) {
        const double a[3] = {top[3 * i * WIDTH], top[(3 * i + 1) * WIDTH], top[(3 * i + 2) * WIDTH]};
        centre[i] = was[i] + dot(a, was, top[(9 + i) * WIDTH]);
    }
}

// Exact moments. The recursion is cheap, so every thread runs it, and scores one step in ROWS.
// Without a `top`, the coefficients in `state` stay as they are.
// With a `gain`, N goes on learning that share of each shock, which adds to the variance.
__device__ void score_exactly(
    Score<double>& score, double rate, const double* state, const double* top, const double* gain,
    const double* moves, int steps
) {
    double with_n = 0, of_n = 0;  // N's covariance with the series, and its own variance
    double centre[3] = {state[0], state[WIDTH], state[2 * WIDTH]}, mean = 0, variance = 0;
    for (int first = 0; first < steps; first += ROWS) {
        const int count = least(ROWS, steps - first);
        double own_mean = 0, own_variance = 0;
        for (int t = 0; t < count; ++t) {
            const double growth = centre[0] + 1;
            mean = fma(growth, mean, fma(centre[0], rate, centre[1]));
            const double added = centre[2] * centre[2];
            variance = fma(growth * growth, variance, added);
            if (gain) {
                variance = variance + fma(growth + growth, with_n, of_n);
                with_n = fma(growth, with_n, fma(*gain, added, of_n));
                of_n = fma(*gain * *gain, added, of_n);
            }
            if (t == row()) own_mean = mean, own_variance = variance;
            if (top) next_centre(centre, top);
        }
        score.add(row() < count ? moves[(first + row()) * WIDTH] - own_mean : 0, own_variance, count);
    }
}

extern "C" __global__ void one_layer(
    const double* top, const double* polynomials, int terms, const double* start, const double* moves,
    int loss, int origins, int steps, double* group_losses, int rows
) {
    Score<double> score(polynomials, terms, loss);
    start += shared_at(rows);
    const double* gain = rows > 1 ? start + WIDTH : nullptr;
    score_exactly(score, start[0], top + own_at(3), nullptr, gain, moves + shared_at(steps), steps);
    score.finish(steps, origins, group_losses);
}

extern "C" __global__ void steady_layers(
    const double* top, const double* polynomials, int terms, const double* start, const double* moves,
    int loss, int origins, int steps, double* group_losses, int rows
) {
    Score<double> score(polynomials, terms, loss);
    start += shared_at(rows);
    const double* gain = rows > 4 ? start + 4 * WIDTH : nullptr;
    score_exactly(score, start[0], start + WIDTH, top + own_at(21), gain, moves + shared_at(steps), steps);
    score.finish(steps, origins, group_losses);
}

// A thread steps one antithetic pair in ROWS. Between tiles, `paths` holds five numbers for each.
extern "C" __global__ void two_layers(
    const double* top, const float* polynomials, int terms, const double* start, const float* moves,
    int loss, int origins, int steps, double* group_losses, const float* noise, int pairs, float* paths
) {
    __shared__ float growths[TILE][WIDTH], drifts[TILE][WIDTH], sigmas[TILE][WIDTH];
    __shared__ float evens[TILE][ROWS][WIDTH], squared[TILE][ROWS][WIDTH];
    top += own_at(21), start += shared_at(4), moves += shared_at(steps), paths += own_at(5 * pairs);
    float g[3][3], s[3][3];
#pragma unroll
    for (int i = 0; i < 9; ++i) {
        g[i / 3][i % 3] = i % 4 == 0 ? float(top[i * WIDTH]) + 1.0f : float(top[i * WIDTH]);
        s[i / 3][i % 3] = float(top[(12 + i) * WIDTH]);
    }
    double centre[3] = {start[WIDTH], start[2 * WIDTH], start[3 * WIDTH]};
    const float level = float(start[0]);
    const bool counts = row() == 0 && blockIdx.x * WIDTH + lane() < origins;
    Score<float> score(polynomials, terms, loss);

    for (int first = 0; first < steps; first += TILE) {
        const int count = least(TILE, steps - first);
        for (int t = 0; row() == 0 && t < count; ++t) {
            growths[t][lane()] = float(centre[0] + 1);
            drifts[t][lane()] = float(fma(centre[0], start[0], centre[1]));
            sigmas[t][lane()] = float(centre[2]);
            next_centre(centre, top);
        }
        float sums = 0, squares = 0;  // the thread in row t has step t's
        for (int base = 0; base < pairs; base += ROWS) {
            __syncthreads();
            const int pair = base + row();
            if (pair < pairs) {
                float* kept = paths + 5LL * pair * WIDTH;
                float x[5];  // d, then the even and the odd part of the rate
#pragma unroll
                for (int i = 0; i < 5; ++i) x[i] = first ? kept[i * WIDTH] : 0.0f;
                for (int t = 0; t < count; ++t) {
                    const float* w = noise + 4 * ((long long)(first + t) * pairs + pair);
                    const float d[3] = {x[0], x[1], x[2]}, even = x[3], odd = x[4];
                    const float growth = growths[t][lane()];
                    x[3] = fma(growth, even, fma(d[0], odd, fma(d[2], w[0], drifts[t][lane()])));
                    x[4] = fma(growth, odd, fma(d[0], even + level, fma(sigmas[t][lane()], w[0], d[1])));
#pragma unroll
                    for (int i = 0; i < 3; ++i)
                        x[i] = dot(g[i], d, fma(s[i][2], w[3], fma(s[i][1], w[2], s[i][0] * w[1])));
                    evens[t][row()][lane()] = x[3];
                    squared[t][row()][lane()] = fma(x[3], x[3], x[4] * x[4]);
                }
#pragma unroll
                for (int i = 0; i < 5; ++i) kept[i * WIDTH] = x[i];
            }
            __syncthreads();
            for (int i = 0; row() < count && i < least(ROWS, pairs - base); ++i) {
                sums = sums + evens[row()][i][lane()];
                squares = squares + squared[row()][i][lane()];
            }
        }
        const float mean = sums / float(pairs), variance = squares / float(pairs) - mean * mean;
        const float error = row() < count ? moves[(first + row()) * WIDTH] - mean : 0;
        score.add(error, variance < 0 ? 0.0f : variance, count);
        if (__syncthreads_or(counts && !isfinite(score.first + score.second))) break;  // it cannot recover
    }
    score.finish(steps, origins, group_losses);
}

// One number for each candidate. Atomic additions would make the order, and so the sum, vary.
extern "C" __global__ void sum_groups(
    const double* group_losses, int groups, int candidates, double* totals
) {
    const int candidate = blockIdx.x * BLOCK + threadIdx.x;
    if (candidate >= candidates) return;
    double total = 0;
    for (int group = 0; group < groups; ++group)
        total += group_losses[(long long)candidate * groups + group];
    totals[candidate] = total;
}
