/* Float kernels for the peer networks: the sums stay in FPU registers, eight rows a pass. */
#include <arm_acle.h>
#include <stdint.h>

#define KERNEL static inline __attribute__((always_inline))
#define LAYER static __attribute__((noinline))

/* `weights` is [rows / pass][columns][pass]. */
KERNEL void dense(const float *weights, const float *bias, int rows, int pass, int columns,
                  const float *restrict x, float *restrict y)
{
    for (int first = 0; first < rows; first += pass) {
        float sums[8];
#pragma GCC unroll 8
        for (int row = 0; row < pass; row++) {
            sums[row] = bias[first + row];
        }
#pragma GCC unroll 8
        for (int column = 0; column < columns; column++) {
#pragma GCC unroll 8
            for (int row = 0; row < pass; row++) {
                sums[row] += *weights++ * x[column];
            }
        }
#pragma GCC unroll 8
        for (int row = 0; row < pass; row++) {
            y[first + row] = sums[row];
        }
    }
}

/* On counts, only the columns that are not zero. `weights` is [columns][rows]. */
KERNEL void sparse_input(const float *weights, const float *bias, int rows, int columns,
                         const uint8_t *restrict counts, float *restrict y)
{
#pragma GCC unroll 8
    for (int row = 0; row < rows; row++) {
        y[row] = bias[row];
    }
    for (int column = 0; column < columns; column++) {
        if (counts[column]) {
            const float count = counts[column];
#pragma GCC unroll 8
            for (int row = 0; row < rows; row++) {
                y[row] += weights[column * rows + row] * count;
            }
        }
    }
}

/* A table of 256 cells; `x` is in cells from its start. */
KERNEL float look_up(const float *table, float x)
{
    return table[__usat((int32_t)x, 8)];
}
