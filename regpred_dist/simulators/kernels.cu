// CUDA kernels: simulation and loss fused, one thread for each origin of each candidate.
//
// cpu_kernels.py does the same operations in the same order, and explains the maths. Every fused
// multiply-add is written out and the compiler may add none (--fmad=false), so the two round alike.
//
// Arrays are [group, row, lane], with WIDTH origins to a group: neighbouring threads read
// neighbouring addresses. WIDTH, BLOCK and CRPS_REACH are defined by the launch code.

#define TILE 8  // steps that a path takes in registers between a load and a store

template <typename T>
struct Score {
    T first, second;

    __device__ void add(T error, T variance, const T* polynomial, int terms) {
        if (terms == 0) {
            T excess = error * error - variance;
            first = fma(error, error, first);
            second = fma(excess, excess, second);
            return;
        }
        T sd = sqrt(variance + T(1e-30));
        T z = fabs(error) / sd;
        z = z > T(CRPS_REACH) ? T(CRPS_REACH) : z;  // keeps a NaN
        T x = fma(z, T(2 / CRPS_REACH), T(-1));
        T g = 0;
        for (int i = 0; i < terms; ++i) g = fma(g, x, polynomial[i]);
        first = first + fma(sd, g, fabs(error));
    }

    __device__ T loss(int steps, int terms) const {
        return terms ? first / T(steps) : sqrt(first / T(steps)) + sqrt(second / T(steps));
    }
};

// Which origin a thread has. `blockIdx.y` is the candidate.
struct Place {
    int origin, group, lane;

    __device__ Place() {
        origin = blockIdx.x * BLOCK + threadIdx.x;
        group = origin / WIDTH;
        lane = origin % WIDTH;
    }

    // This origin's first entry in an array with `rows` rows to a group, after `skipped` groups.
    __device__ long long at(int rows, long long skipped = 0) const {
        return (skipped + group) * rows * WIDTH + lane;
    }
};

// Sum the losses of each group of origins, in order. Every thread of the block must call it.
__device__ void reduce_groups(double loss, const Place& place, int origins, int groups, double* out) {
    __shared__ double losses[BLOCK];
    losses[threadIdx.x] = loss;
    __syncthreads();
    if (place.lane != 0 || place.origin >= origins) return;
    double total = 0;
    for (int i = 0; i < WIDTH && place.origin + i < origins; ++i) total += losses[threadIdx.x + i];
    out[(long long)blockIdx.y * groups + place.group] = total;
}

extern "C" __global__ void one_layer(
    const double* top, const double* start, const double* moves, const double* polynomial,
    int terms, int origins, int groups, int steps, double* group_losses
) {
    const Place place;
    Score<double> score = {0, 0};
    if (place.origin < origins) {
        top += place.at(3, (long long)blockIdx.y * groups);
        moves += place.at(steps);
        const double a = top[0], sigma = top[2 * WIDTH];
        const double growth = a + 1, drift = fma(a, start[place.at(1)], top[WIDTH]);
        double mean = 0, variance = 0;
        for (int step = 0; step < steps; ++step) {
            mean = fma(growth, mean, drift);
            variance = fma(growth * growth, variance, sigma * sigma);
            score.add(moves[step * WIDTH] - mean, variance, polynomial, terms);
        }
    }
    reduce_groups(score.loss(steps, terms), place, origins, groups, group_losses);
}

template <typename T>
__device__ T dot(const T* row, const T* x, T plus) {
    return fma(row[2], x[2], fma(row[1], x[1], fma(row[0], x[0], plus)));
}

// One origin's loss. Between tiles, `paths` holds five numbers for each antithetic pair.
__device__ float simulate(
    const double* top, const double* start, const float* moves, const float* polynomial, int terms,
    int steps, const float* noise, int pairs, float* paths
) {
    double a[3][3], n[3], centre[3];
    float g[3][3], s[3][3];
#pragma unroll
    for (int i = 0; i < 3; ++i) {
        n[i] = top[(9 + i) * WIDTH];
        centre[i] = start[(1 + i) * WIDTH];
#pragma unroll
        for (int j = 0; j < 3; ++j) {
            a[i][j] = top[(3 * i + j) * WIDTH];
            g[i][j] = i == j ? float(a[i][j]) + 1.0f : float(a[i][j]);
            s[i][j] = float(top[(12 + 3 * i + j) * WIDTH]);
        }
    }
    const double rate = start[0];
    const float level = float(rate);
    Score<float> score = {0, 0};

    for (int first = 0; first < steps; first += TILE) {
        float growth[TILE], drift[TILE], sigma[TILE], sums[TILE], squares[TILE];
#pragma unroll
        for (int t = 0; t < TILE; ++t) {
            growth[t] = float(centre[0] + 1);
            drift[t] = float(fma(centre[0], rate, centre[1]));
            sigma[t] = float(centre[2]);
            sums[t] = squares[t] = 0;
            const double was[3] = {centre[0], centre[1], centre[2]};
#pragma unroll
            for (int i = 0; i < 3; ++i) centre[i] = was[i] + dot(a[i], was, n[i]);
        }
        for (int pair = 0; pair < pairs; ++pair) {
            float* kept = paths + 5LL * pair * WIDTH;
            float x[5];  // d, then the even and the odd part of the rate
#pragma unroll
            for (int i = 0; i < 5; ++i) x[i] = first ? kept[i * WIDTH] : 0.0f;
#pragma unroll
            for (int t = 0; t < TILE; ++t) {
                if (first + t >= steps) break;
                const float* w = noise + 4 * ((long long)(first + t) * pairs + pair);
                const float d[3] = {x[0], x[1], x[2]}, even = x[3], odd = x[4];
                x[3] = fma(growth[t], even, fma(d[0], odd, fma(d[2], w[0], drift[t])));
                x[4] = fma(growth[t], odd, fma(d[0], even + level, fma(sigma[t], w[0], d[1])));
#pragma unroll
                for (int i = 0; i < 3; ++i)
                    x[i] = dot(g[i], d, fma(s[i][2], w[3], fma(s[i][1], w[2], s[i][0] * w[1])));
                sums[t] = sums[t] + x[3];
                squares[t] = squares[t] + fma(x[3], x[3], x[4] * x[4]);
            }
#pragma unroll
            for (int i = 0; i < 5; ++i) kept[i * WIDTH] = x[i];
        }
#pragma unroll
        for (int t = 0; t < TILE; ++t) {
            if (first + t >= steps) break;
            const float mean = sums[t] / float(pairs);
            const float variance = squares[t] / float(pairs) - mean * mean;
            const float error = moves[(first + t) * WIDTH] - mean;
            score.add(error, variance < 0 ? 0.0f : variance, polynomial, terms);
        }
        if (!isfinite(score.first + score.second)) break;  // it cannot recover
    }
    return score.loss(steps, terms);
}

extern "C" __global__ void two_layers(
    const double* top, const double* start, const float* moves, const float* polynomial,
    int terms, int origins, int groups, int steps, double* group_losses,
    const float* noise, int pairs, float* paths
) {
    const Place place;
    const long long skipped = (long long)blockIdx.y * groups;
    float loss = 0;
    if (place.origin < origins)
        loss = simulate(
            top + place.at(21, skipped), start + place.at(4), moves + place.at(steps), polynomial,
            terms, steps, noise, pairs, paths + place.at(5 * pairs, skipped)
        );
    reduce_groups(loss, place, origins, groups, group_losses);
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
