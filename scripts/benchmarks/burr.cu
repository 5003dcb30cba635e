/* How fast the base sweep can be on a GPU: the fit of burr.c as one kernel, with a thread for each sample. Nothing but
   the sample and its four results touches the card's memory. It is no part of the package. */
#include <chrono>
#include <cuda_runtime.h>

#include "burr.c"

enum { THREADS = 128 };

__global__ static void fit_each(long count, const double *uniform, double *found) {
    const long i = blockIdx.x * (long)THREADS + threadIdx.x;
    if (i < count) fit(uniform + N * i, found + 4 * i);
}

template <class Work> static double seconds_of(Work work) {
    const auto start = std::chrono::steady_clock::now();
    work();
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

/* Return the seconds of the kernel alone, without the copies to and from the card; or minus CUDA's code of error. */
extern "C" double sweep_on_card(long count, const double *uniform, double *found) {
    const size_t bytes_in = sizeof(double) * N * count, bytes_out = sizeof(double) * 4 * count;
    double *in = nullptr, *out = nullptr, seconds = 0;
    if (!cudaMalloc(&in, bytes_in) && !cudaMalloc(&out, bytes_out) && !cudaMemcpy(in, uniform, bytes_in, cudaMemcpyDefault)) {
        const auto launch = [&] {
            fit_each<<<(count + THREADS - 1) / THREADS, THREADS>>>(count, in, out);
            cudaDeviceSynchronize();
        };
        launch(); /* the first launch loads the kernel */
        seconds = seconds_of(launch);
        cudaMemcpy(found, out, bytes_out, cudaMemcpyDefault);
    }
    const cudaError_t error = cudaGetLastError();
    cudaFree(in), cudaFree(out);
    return error ? -(double)error : seconds;
}

/* The same arithmetic on one core, so that it can be checked where there is no card. */
extern "C" double sweep_on_host(long count, const double *uniform, double *found) {
    return seconds_of([&] { sweep(count, uniform, found); });
}
