/* The ESA front end: common average reference, 300 Hz high-pass, absolute value, the mean of each
 * millisecond, 12 Hz low-pass, and the mean of each four milliseconds.
 *
 * The high-pass is gain * (x - level), where the level follows x. x - level saturates to 16 bits,
 * which only a jump of half the full scale can reach; nothing else can overflow. The common
 * average has a filter of its own and is taken off afterwards, so DC offsets cost no range.
 *
 * Define these before including it:
 *   EBMI_ESA_LEVEL_GAIN                        Q16, odd
 *   EBMI_ESA_LEVEL_GAIN_INVERSE                its inverse modulo 2^32
 *   EBMI_ESA_SHORT_MEAN_GAIN                   Q34: the high-pass gain over a millisecond's frames
 *   EBMI_ESA_LONG_MEAN_GAIN                    the same for a millisecond of one frame more
 *   EBMI_ESA_LOW_PASS_GAIN                     Q32
 */
#ifndef EBMI_ESA_H
#define EBMI_ESA_H

#include "ebmi-frames.h"

typedef struct {
    int32_t level[EBMI_RAW_CHANNELS];    /* counts, 16 fractional bits */
    int32_t sum[EBMI_RAW_CHANNELS];      /* of this millisecond's rectified samples, counts */
    int32_t envelope[EBMI_RAW_CHANNELS]; /* counts, 11 fractional bits */
    int32_t common_level;                /* the common average's level */
} ebmi_esa;

EBMI_KERNEL int32_t ebmi_esa_high_pass(int32_t *level, int32_t x)
{
    const int32_t above = ebmi_saturate(x - (*level >> 16));
    *level += EBMI_ESA_LEVEL_GAIN * above;
    return above;
}

/* From the sum of a whole frame to the high-passed, rounded average of its unmasked channels. */
EBMI_KERNEL int32_t ebmi_esa_common(int32_t *level, const int16_t *frame, int32_t total)
{
    EBMI_UNROLL(32)
    for (int index = 0; index < EBMI_RAW_CHANNELS - EBMI_RAW_AVERAGED; index++) {
        total -= frame[ebmi_raw_masked(index)];
    }
    /* C divides towards zero, so the total is lifted above it. */
    const uint32_t lifted = (uint32_t)(total + 32768L * EBMI_RAW_AVERAGED + EBMI_RAW_AVERAGED / 2);
    return ebmi_esa_high_pass(level, (int32_t)(lifted / EBMI_RAW_AVERAGED) - 32768);
}

EBMI_KERNEL void ebmi_esa_rectify_one(ebmi_esa *esa, int channel, int32_t x, int32_t common)
{
    const int32_t referenced = ebmi_esa_high_pass(&esa->level[channel], x) - common;
    esa->sum[channel] += referenced < 0 ? -referenced : referenced;
}

#if EBMI_SIMD
#include "ebmi-esa-m4.h"
#else

/* Filter, reference, rectify and sum `count` frames, all of one millisecond. */
EBMI_LAYER void ebmi_esa_rectify(ebmi_esa *esa, const int16_t *frames, int32_t count)
{
    for (; count > 0; count--, frames += EBMI_RAW_CHANNELS) {
        int32_t total = 0;
        for (int channel = 0; channel < EBMI_RAW_CHANNELS; channel++) {
            total += frames[channel];
        }
        const int32_t common = ebmi_esa_common(&esa->common_level, frames, total);
        for (int channel = 0; channel < EBMI_RAW_CHANNELS; channel++) {
            ebmi_esa_rectify_one(esa, channel, frames[channel], common);
        }
    }
}

#endif

/* The low-pass of one millisecond. The features become (`kept` of them + envelope) >> shift. */
EBMI_KERNEL void ebmi_esa_smooth_into(ebmi_esa *restrict esa, int32_t mean_gain, int kept, int shift,
                                      int32_t *restrict features)
{
    EBMI_UNROLL(4)
    for (int channel = 0; channel < EBMI_RAW_CHANNELS; channel++) {
        /* At most 51 samples of 65535, so nine more bits fit. */
        const int32_t mean = ebmi_multiply_high(esa->sum[channel] * 512, mean_gain);
        const int32_t before = esa->envelope[channel];
        const int32_t envelope = ebmi_add_high(before, mean - before, EBMI_ESA_LOW_PASS_GAIN);
        esa->sum[channel] = 0;
        esa->envelope[channel] = envelope;
        features[channel] = ebmi_round(kept * features[channel] + envelope, shift);
    }
}

/* Ends the step's millisecond number `done`. Features are counts with 7 fractional bits. */
EBMI_LAYER void ebmi_esa_smooth(ebmi_esa *esa, int is_long, int32_t done, int32_t *features)
{
    const int32_t mean_gain = is_long ? EBMI_ESA_LONG_MEAN_GAIN : EBMI_ESA_SHORT_MEAN_GAIN;
    if (done == 0) {
        ebmi_esa_smooth_into(esa, mean_gain, 0, 0, features);
    } else if (done < 3) {
        ebmi_esa_smooth_into(esa, mean_gain, 1, 0, features);
    } else {
        ebmi_esa_smooth_into(esa, mean_gain, 1, 6, features); /* the mean of four, to 7 bits */
    }
}

#endif
