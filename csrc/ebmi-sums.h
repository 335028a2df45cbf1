/* The sum of the features between two updates. An update spans at most 127 steps, so counts fit
 * 16 bits and other features 32. The sums are aligned to four bytes. */
#ifndef EBMI_SUMS_H
#define EBMI_SUMS_H

#include "ebmi-arithmetic.h"

#if EBMI_SIMD
#include "ebmi-sums-m4.h"
#else

/* Add each byte of `counts`, the lowest first, to its sum. */
EBMI_KERNEL void ebmi_add_four_counts(int16_t *sums, uint32_t counts)
{
    for (int i = 0; i < 4; i++, counts >>= 8) {
        sums[i] = (int16_t)(sums[i] + (int32_t)(counts & 0xFF));
    }
}

#endif

EBMI_KERNEL void ebmi_add_counts(int16_t *sums, const uint8_t *counts, int width)
{
    EBMI_UNROLL(4)
    for (int i = 0; i < width / 4; i++) {
        ebmi_add_four_counts(sums + 4 * i, ebmi_four_counts(counts + 4 * i));
    }
    for (int i = width / 4 * 4; i < width; i++) {
        sums[i] = (int16_t)(sums[i] + counts[i]);
    }
}

EBMI_KERNEL void ebmi_add_features(int32_t *restrict sums, const int32_t *restrict features,
                                   int width)
{
    EBMI_UNROLL(8)
    for (int i = 0; i < width; i++) {
        sums[i] += features[i];
    }
}

/* Volatile, so that no compiler calls memset. */
#define EBMI_DEFINE_ZERO(type)                                            \
    EBMI_KERNEL void ebmi_zero_##type(volatile type##_t *sums, int width) \
    {                                                                     \
        EBMI_UNROLL(16)                                                   \
        for (int i = 0; i < width; i++) {                                 \
            sums[i] = 0;                                                  \
        }                                                                 \
    }
EBMI_DEFINE_ZERO(int16)
EBMI_DEFINE_ZERO(int32)

#endif
