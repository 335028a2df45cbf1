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

/* Only `count` pairs of columns for each four rows; `plan` has their offsets in x, in bytes. */
KERNEL void pairs(const float *weights, const float *bias, const uint16_t *plan, int rows,
                  int count, const float *restrict x, float *restrict y)
{
    for (int first = 0; first < rows; first += 4) {
        float sums[4] = {bias[first], bias[first + 1], bias[first + 2], bias[first + 3]};
#pragma GCC unroll 8
        for (int pair = 0; pair < count; pair++) {
            const float *two = (const float *)((const char *)x + *plan++);
#pragma GCC unroll 8
            for (int i = 0; i < 8; i++) {
                sums[i % 4] += *weights++ * two[i / 4];
            }
        }
#pragma GCC unroll 4
        for (int row = 0; row < 4; row++) {
            y[first + row] = sums[row];
        }
    }
}

/* Four silent channels are skipped at once. The width is a multiple of four. */
KERNEL void add_counts(float *restrict sums, const uint8_t *restrict counts, int width)
{
#pragma GCC unroll 4
    for (int first = 0; first < width; first += 4) {
        uint32_t four;
        __builtin_memcpy(&four, counts + first, 4);
        for (int i = first; __builtin_expect(four != 0, 0); i++, four >>= 8) {
            sums[i] += (float)(four & 0xFF);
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
