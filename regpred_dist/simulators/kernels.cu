// CUDA kernels: simulation and loss fused. A block is one group of WIDTH origins of one candidate,
// and each origin has ROWS threads, which share its paths and its steps.
//
// cpu_kernels.py does the same operations in the same order, and explains the maths. Every fused
// multiply-add is written out and the compiler may add none (--fmad=false). Threads hand their
// terms over in shared memory, and one thread adds them in order, so the two round alike.
//
// Arrays are [group, row, lane]: neighbouring threads read neighbouring addresses. WIDTH, ROWS,
// HEAD, PAPER, CRPS and CRPS_REACH are defined by the launch code.

#define BLOCK (WIDTH * ROWS)
#define TILE 8                   // steps that the paths take between two sums over them
#define HELD 2                   // antithetic pairs that one thread steps at a time
#define STEPPERS (ROWS - 2)      // an origin's threads that do so, which leaves one warp free
#define ROUND (STEPPERS * HELD)  // pairs that a block steps at a time

__device__ int lane() { return threadIdx.x % WIDTH; }
__device__ int row() { return threadIdx.x / WIDTH; }
__device__ int least(int a, int b) { return a < b ? a : b; }

// This origin's first entry in an array with `rows` rows to a group.
__device__ long long at(int rows) { return (long long)blockIdx.x * rows * WIDTH + lane(); }

// The first HEAD bytes of a candidate's job. The top layer's states follow them. Each job names its
// own window's arrays, so one launch can serve many windows.
template <typename T>
struct Job {
    const double* start;
    const T* moves;
    const float* noise;
    T polynomial[(HEAD - 3 * sizeof(void*)) / sizeof(T)];

    __device__ const double* top(int rows) const { return reinterpret_cast<const double*>(this + 1) + at(rows); }
};

// This block's job, where the top layer's state has `rows` entries.
template <typename T>
__device__ const Job<T>& own_job(const char* jobs, int rows) {
    return *reinterpret_cast<const Job<T>*>(jobs + blockIdx.y * (HEAD + sizeof(double) * gridDim.x * rows * WIDTH));
}

// An origin's running sums, which its first thread keeps. All threads must call each method.
template <typename T>
struct Score {
    const T* polynomial;
    int terms, loss;
    T first, second;

    __device__ Score(const T* polynomial, int terms, int loss)
        : polynomial(polynomial), terms(terms), loss(loss), first(0), second(0) {}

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

    // Add `count` steps, MOST at the most. The thread in row t has step t's error and variance.
    template <int MOST>
    __device__ void add(T error, T variance, int count) {
        __shared__ T xs[MOST][WIDTH], ys[MOST][WIDTH];
        if (row() < count) {
            xs[row()][lane()] = loss == PAPER ? error : of_law(error, variance);
            ys[row()][lane()] = error * error - variance;
        }
        __syncthreads();
        if (row() == 0) {
#pragma unroll
            for (int t = 0; t < MOST; ++t) {
                const T x = t < count ? xs[t][lane()] : 0, y = t < count ? ys[t][lane()] : 0;
                first = fma(x, loss == PAPER ? x : T(1), first);
                if (loss == PAPER) second = fma(y, y, second);
            }
        }
        __syncthreads();
    }

    // Sum the losses of the group's origins, in order. The host adds up the groups.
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
        score.add<ROWS>(row() < count ? moves[(first + row()) * WIDTH] - own_mean : 0, own_variance, count);
    }
}

extern "C" __global__ void one_layer(
    const char* jobs, double* group_losses, int terms, int loss, int origins, int steps, int rows
) {
    const Job<double>& job = own_job<double>(jobs, 3);
    Score<double> score(job.polynomial, terms, loss);
    const double *start = job.start + at(rows), *gain = rows > 1 ? start + WIDTH : nullptr;
    score_exactly(score, start[0], job.top(3), nullptr, gain, job.moves + at(steps), steps);
    score.finish(steps, origins, group_losses);
}

extern "C" __global__ void steady_layers(
    const char* jobs, double* group_losses, int terms, int loss, int origins, int steps, int rows
) {
    const Job<double>& job = own_job<double>(jobs, 21);
    Score<double> score(job.polynomial, terms, loss);
    const double *start = job.start + at(rows), *gain = rows > 4 ? start + 4 * WIDTH : nullptr;
    score_exactly(score, start[0], start + WIDTH, job.top(21), gain, job.moves + at(steps), steps);
    score.finish(steps, origins, group_losses);
}

// Shared memory moves each of these in one instruction.
struct alignas(16) Shocks { float w[4]; };
struct alignas(16) Coefficients { float growth, drift, sigma; };
struct alignas(8) Moments { float even, squared; };

// The shocks that this thread brings into shared memory, for the tile and the round that begin at
// step `first` and at pair `base`.
__device__ Shocks fetch(const float* noise, int steps, int pairs, int first, int base) {
    const int step = first + threadIdx.x / ROUND, pair = base + threadIdx.x % ROUND;
    if (step >= steps || pair >= pairs) return Shocks{};
    return reinterpret_cast<const Shocks*>(noise)[(long long)step * pairs + pair];
}

// Write layer 1's coefficients without noise for one tile, and leave `centre` at the next tile.
__device__ void next_tile(Coefficients (*tile)[WIDTH], double* centre, const double* top, double rate) {
#pragma unroll
    for (int t = 0; t < TILE; ++t) {
        tile[t][lane()] = {float(centre[0] + 1), float(fma(centre[0], rate, centre[1])), float(centre[2])};
        next_centre(centre, top);
    }
}

// Each of an origin's first STEPPERS threads holds HELD antithetic pairs in registers. Meanwhile one
// more thread works out the next tile's coefficients, in float64. Where one round does not take all
// pairs, `paths` holds five numbers for each pair between its turns.
extern "C" __launch_bounds__(BLOCK, 2) __global__ void two_layers(
    const char* jobs, double* group_losses, int terms, int loss, int origins, int steps, int pairs, float* paths
) {
    __shared__ Shocks shocks[BLOCK];  // [step, pair]
    __shared__ Coefficients coefficients[2][TILE][WIDTH];
    __shared__ Moments moments[TILE][ROUND][WIDTH];
    const Job<float>& job = own_job<float>(jobs, 21);
    const double *top = job.top(21), *start = job.start + at(4);
    const float *moves = job.moves + at(steps), *noise = job.noise;
    paths += (long long)blockIdx.y * gridDim.x * 5 * pairs * WIDTH + at(5 * pairs);
    Shocks ahead = fetch(noise, steps, pairs, 0, 0);
    float g[3][3], s[3][3];
#pragma unroll
    for (int i = 0; i < 9; ++i) {
        g[i / 3][i % 3] = i % 4 == 0 ? float(top[i * WIDTH]) + 1.0f : float(top[i * WIDTH]);
        s[i / 3][i % 3] = float(top[(12 + i) * WIDTH]);
    }
    const double rate = start[0];
    double centre[3] = {start[WIDTH], start[2 * WIDTH], start[3 * WIDTH]};
    if (row() == STEPPERS) next_tile(coefficients[0], centre, top, rate);
    const float level = float(rate);
    const bool counts = row() == 0 && blockIdx.x * WIDTH + lane() < origins;
    Score<float> score(job.polynomial, terms, loss);
    float x[HELD][5] = {};  // d, then the even and the odd part of the rate

    for (int first = 0; first < steps; first += TILE) {
        const int count = least(TILE, steps - first), turn = first / TILE % 2;
        const float move = row() < count ? moves[(first + row()) * WIDTH] : 0.0f;
        float sums = 0, squares = 0;  // the thread in row t has step t's
        for (int base = 0; base < pairs; base += ROUND) {
            shocks[threadIdx.x] = ahead;
            __syncthreads();
            const bool is_last = base + ROUND >= pairs;
            ahead = fetch(noise, steps, pairs, is_last ? first + TILE : first, is_last ? 0 : base + ROUND);
            const int own = HELD * row(), left = pairs - base;
            if (row() < STEPPERS && own < left) {
                float* kept = paths + 5LL * (base + own) * WIDTH;
                const int stored = pairs > ROUND ? 5 * (left - own) : 0;
#pragma unroll
                for (int i = 0; stored && i < 5 * HELD; ++i)
                    x[i / 5][i % 5] = first && i < stored ? kept[i * WIDTH] : 0.0f;
#pragma unroll
                for (int t = 0; t < TILE; ++t) {
                    const Coefficients c = coefficients[turn][t][lane()];
#pragma unroll
                    for (int k = 0; k < HELD; ++k) {
                        const Shocks drawn = shocks[t * ROUND + own + k];
                        const float* w = drawn.w;
                        const float d[3] = {x[k][0], x[k][1], x[k][2]}, even = x[k][3], odd = x[k][4];
                        x[k][3] = fma(c.growth, even, fma(d[0], odd, fma(d[2], w[0], c.drift)));
                        x[k][4] = fma(c.growth, odd, fma(d[0], even + level, fma(c.sigma, w[0], d[1])));
#pragma unroll
                        for (int i = 0; i < 3; ++i)
                            x[k][i] = dot(g[i], d, fma(s[i][2], w[3], fma(s[i][1], w[2], s[i][0] * w[1])));
                        moments[t][own + k][lane()] = {x[k][3], fma(x[k][3], x[k][3], x[k][4] * x[k][4])};
                    }
                }
#pragma unroll
                for (int i = 0; stored && i < 5 * HELD; ++i)
                    if (i < stored) kept[i * WIDTH] = x[i / 5][i % 5];
            } else if (row() == STEPPERS && is_last) {
                next_tile(coefficients[1 - turn], centre, top, rate);
            }
            __syncthreads();
            if (row() < count) {
#pragma unroll
                for (int i = 0; i < ROUND; ++i) {
                    const Moments each = i < left ? moments[row()][i][lane()] : Moments{};
                    sums = sums + each.even, squares = squares + each.squared;
                }
            }
        }
        float error = 0, variance = 0;
        if (row() < count) {
            const float mean = sums / float(pairs);
            error = move - mean, variance = squares / float(pairs) - mean * mean;
        }
        score.add<TILE>(error, variance < 0 ? 0.0f : variance, count);
        if (__syncthreads_or(counts && !isfinite(score.first + score.second))) break;  // it cannot recover
    }
    score.finish(steps, origins, group_losses);
}
