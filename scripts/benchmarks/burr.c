/* How fast the first benchmark row can be: Burr XII(1.25, 1.5), n = 50, ±5% triangles, with derivatives worked out by
   hand. It has no safeguards, no accuracy check and no random generator, and is no part of the package. */
#include <math.h>

#ifdef __CUDACC__ /* burr.cu includes this file, and gives each sample a thread */
#define ANYWHERE __host__ __device__
enum { N = 50, PADDED = N, K = 3 };
#else
#define ANYWHERE
enum { N = 50, PADDED = 56, K = 3 }; /* whole vectors */
#endif

ANYWHERE static void fit(const double *uniform, double *found) {
    const double offset = 0.05 * sqrt(0.4), weight[K] = {5.0 / 24, 14.0 / 24, 5.0 / 24};
    const double shift[K] = {log1p(-offset), 0, log1p(offset)};
    double log_x[PADDED], used[PADDED], alpha = 1, beta = 1, size = 1, v0 = 0, v1 = 0;
    for (int i = 0; i < PADDED; i++) used[i] = i < N, log_x[i] = i < N ? uniform[i] : 0.5;
#pragma omp simd
    for (int i = 0; i < PADDED; i++) log_x[i] = log(exp(-log(1 - log_x[i]) / 1.5) - 1) / 1.25;

    for (int step = 0; step < 100 && size > 1e-5; step++) {
        double g0 = 0, g1 = 0, h00 = 0, h01 = 0, h11 = 0, factor[K];
        for (int k = 0; k < K; k++) factor[k] = exp(alpha * shift[k]);
#pragma omp simd reduction(+ : g0, g1, h00, h01, h11)
        for (int i = 0; i < PADDED; i++) {
            const double power = exp(alpha * log_x[i]);
            double total = 0, m0 = 0, m1 = 0, m00 = 0, m01 = 0, m11 = 0;
#ifndef __CUDACC__
#pragma GCC unroll 3
#endif
            for (int k = 0; k < K; k++) {
                const double t = alpha * (log_x[i] + shift[k]), e = power * factor[k];
                const double s = log(1 + e), p = e / (1 + e), r = t * (1 - (beta + 1) * p);
                const double mass = weight[k] * exp((alpha - 1) * shift[k] - (beta + 1) * s);
                const double d0 = 1 + r, d1 = 1 - beta * s;
                total += mass, m0 += mass * d0, m1 += mass * d1;
                m00 += mass * (r - (beta + 1) * p * (1 - p) * t * t + d0 * d0);
                m01 += mass * (d0 * d1 - beta * p * t);
                m11 += mass * (d1 * d1 - beta * s);
            }
            const double scale = used[i] / total;
            m0 *= scale, m1 *= scale, g0 += m0, g1 += m1;
            h00 += m00 * scale - m0 * m0, h01 += m01 * scale - m0 * m1, h11 += m11 * scale - m1 * m1;
        }
        const double determinant = h00 * h11 - h01 * h01;
        const double move0 = (h01 * g1 - h11 * g0) / determinant, move1 = (h01 * g0 - h00 * g1) / determinant;
        size = fmax(fabs(move0), fabs(move1));
        alpha *= exp(move0 / fmax(1.0, size)), beta *= exp(move1 / fmax(1.0, size));
        v0 = -h11 / determinant, v1 = -h00 / determinant;
    }
    found[0] = alpha, found[1] = beta, found[2] = alpha * sqrt(v0), found[3] = beta * sqrt(v1);
}

void sweep(long count, const double *uniform, double *found) {
    for (long i = 0; i < count; i++) fit(uniform + N * i, found + 4 * i);
}
