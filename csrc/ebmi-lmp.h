/* The local motor potential: the mean of each step against the common average, in counts with 7
 * fractional bits. Means of a millisecond stand for the 300 Hz low-pass; they lag by one, which
 * gives them that filter's delay. Nothing can overflow. */
#ifndef EBMI_LMP_H
#define EBMI_LMP_H

#include "ebmi-frames.h"

typedef struct {
    int32_t sum[EBMI_RAW_CHANNELS];       /* of this millisecond's samples */
    int32_t last_mean[EBMI_RAW_CHANNELS]; /* counts, 7 fractional bits */
} ebmi_lmp;

EBMI_LAYER void ebmi_lmp_sum(ebmi_lmp *lmp, const int16_t *frames, int32_t count)
{
    for (; count >= 6; count -= 6, frames += 6 * EBMI_RAW_CHANNELS) {
        for (int channel = 0; channel < EBMI_RAW_CHANNELS; channel++) {
            const int16_t *x = frames + channel;
            lmp->sum[channel] += (int32_t)x[0] + x[EBMI_RAW_CHANNELS] + x[2 * EBMI_RAW_CHANNELS] +
                                 x[3 * EBMI_RAW_CHANNELS] + x[4 * EBMI_RAW_CHANNELS] +
                                 x[5 * EBMI_RAW_CHANNELS];
        }
    }
    for (; count > 0; count--, frames += EBMI_RAW_CHANNELS) {
        for (int channel = 0; channel < EBMI_RAW_CHANNELS; channel++) {
            lmp->sum[channel] += frames[channel];
        }
    }
}

/* The rounded average of the unmasked values, within 2^25, whose sum need not fit 32 bits. */
EBMI_KERNEL int32_t ebmi_lmp_common(const int32_t *values)
{
    uint32_t wholes = 0, rests = EBMI_RAW_AVERAGED / 2;
    for (int channel = 0; channel < EBMI_RAW_CHANNELS; channel++) {
        const uint32_t lifted = (uint32_t)(values[channel] + (1L << 25));
        wholes += lifted / EBMI_RAW_AVERAGED;
        rests += lifted % EBMI_RAW_AVERAGED;
    }
    for (int index = 0; index < EBMI_RAW_CHANNELS - EBMI_RAW_AVERAGED; index++) {
        const uint32_t lifted = (uint32_t)(values[ebmi_raw_masked(index)] + (1L << 25));
        wholes -= lifted / EBMI_RAW_AVERAGED;
        rests -= lifted % EBMI_RAW_AVERAGED;
    }
    return (int32_t)(wholes + rests / EBMI_RAW_AVERAGED) - (int32_t)(1L << 25);
}

#define EBMI_LMP_MEAN_GAIN(frames) (int32_t)(((1L << 30) + (frames) / 2) / (frames))

/* Ends the step's millisecond number `done`. */
EBMI_LAYER void ebmi_lmp_average(ebmi_lmp *lmp, int is_long, int32_t done, int32_t *features)
{
    const int32_t gain = is_long ? EBMI_LMP_MEAN_GAIN(EBMI_RAW_SHORT_FRAMES + 1)
                                 : EBMI_LMP_MEAN_GAIN(EBMI_RAW_SHORT_FRAMES);
    for (int channel = 0; channel < EBMI_RAW_CHANNELS; channel++) {
        features[channel] = (done == 0 ? 0 : features[channel]) + lmp->last_mean[channel];
        lmp->last_mean[channel] = ebmi_multiply_high(lmp->sum[channel] * 512, gain);
        lmp->sum[channel] = 0;
    }
    if (done == 3) {
        const int32_t common = ebmi_lmp_common(features);
        for (int channel = 0; channel < EBMI_RAW_CHANNELS; channel++) {
            features[channel] = ebmi_round(features[channel] - common, 2);
        }
    }
}

#endif
