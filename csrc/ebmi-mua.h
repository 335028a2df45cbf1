/* Threshold crossings of the band-passed signal, and sums of their amplitudes.
 *
 * Each of the two sections is y = x - x2 + a y1 + b y2, on samples with 8 fractional bits. Their
 * gain is left in, and is part of the thresholds. The model has been checked to keep every output
 * within 2^29. A spike lasts DEAD_FRAMES from the frame whose magnitude crossed the threshold. Its
 * amplitude is its peak less its trough, in sixteenths of the threshold and at most 511.
 *
 * The features are, all channels for each in turn: 128 for each crossing if COUNTS; then, up to
 * POWERS of them, the sums of amplitude * 128, amplitude^2, and amplitude^3 / 128.
 *
 * Define these before including it:
 *   EBMI_MUA_A1, EBMI_MUA_B1, EBMI_MUA_A2, EBMI_MUA_B2   Q30
 *   EBMI_MUA_DEAD_FRAMES, EBMI_MUA_COUNTS, EBMI_MUA_POWERS
 *   EBMI_MUA_THRESHOLDS, EBMI_MUA_RECIPROCALS            lists; a reciprocal is 2^36 / threshold
 */
#ifndef EBMI_MUA_H
#define EBMI_MUA_H

#include "ebmi-frames.h"

typedef struct {
    int32_t input[2], middle[2], output[2]; /* the last two values, the newer first */
    int32_t dead;                           /* frames left of the present spike */
    int32_t peak, trough;                   /* of that spike so far */
} ebmi_mua_channel;

typedef struct {
    ebmi_mua_channel channels[EBMI_RAW_CHANNELS];
} ebmi_mua;

static const int32_t ebmi_mua_thresholds[EBMI_RAW_CHANNELS] = {EBMI_MUA_THRESHOLDS};

/* `driven` is x - x2; `past` holds y1 and y2. */
EBMI_KERNEL int32_t ebmi_mua_section(int32_t driven, int32_t a, int32_t b, int32_t *past)
{
    const int32_t y = driven + 4 * ebmi_add_high(ebmi_multiply_high(a, past[0]), b, past[1]);
    past[1] = past[0];
    return past[0] = y;
}

/* Runs `step` for each of `count` frames, six at a time so that no filter state is moved. */
#define EBMI_MUA_EACH_FRAME(count, step)        \
    for (; (count) >= 6; (count) -= 6) {        \
        EBMI_UNROLL(6)                          \
        for (int six = 0; six < 6; six++) {     \
            step;                               \
        }                                       \
    }                                           \
    for (; (count) > 0; (count)--) {            \
        step;                                   \
    }

/* The first section on a channel's samples; `driven` gets x - x2 of the second. */
EBMI_LAYER void ebmi_mua_first(ebmi_mua_channel *state, const int16_t *samples, int32_t count,
                               int32_t *driven)
{
    int32_t x1 = state->input[0], x2 = state->input[1];
    int32_t past[2] = {state->middle[0], state->middle[1]};
    EBMI_MUA_EACH_FRAME(count, {
        const int32_t oldest = past[1];
        const int32_t x = (int32_t)*samples * 256;
        *driven++ = ebmi_mua_section(x - x2, EBMI_MUA_A1, EBMI_MUA_B1, past) - oldest;
        samples += EBMI_RAW_CHANNELS;
        x2 = x1;
        x1 = x;
    })
    state->input[0] = x1;
    state->input[1] = x2;
    state->middle[0] = past[0];
    state->middle[1] = past[1];
}

/* The second section, in place. Returns whether any magnitude exceeds the threshold. */
EBMI_LAYER int ebmi_mua_second(ebmi_mua_channel *state, int32_t *values, int32_t count,
                               uint32_t threshold)
{
    int32_t past[2] = {state->output[0], state->output[1]};
    int crossed = 0;
    EBMI_MUA_EACH_FRAME(count, {
        const int32_t y = ebmi_mua_section(*values, EBMI_MUA_A2, EBMI_MUA_B2, past);
        crossed = (uint32_t)y + threshold > 2 * threshold ? 1 : crossed; /* either sign */
        *values++ = y;
    })
    state->output[0] = past[0];
    state->output[1] = past[1];
    return crossed;
}

EBMI_KERNEL void ebmi_mua_add_amplitude(int32_t span, int channel, int32_t *sums)
{
    static const int32_t reciprocals[EBMI_RAW_CHANNELS] = {EBMI_MUA_RECIPROCALS};
    const int32_t amplitude = EBMI_UNSIGNED(ebmi_multiply_high(span, reciprocals[channel]), 9);
    const int32_t square = amplitude * amplitude;
    const int32_t terms[3] = {amplitude * 128, square, ebmi_round(square * amplitude, 7)};
    for (int power = 0; power < EBMI_MUA_POWERS; power++) {
        sums[power * EBMI_RAW_CHANNELS + channel] += terms[power];
    }
}

EBMI_KERNEL void ebmi_mua_follow(ebmi_mua_channel *state, int channel, int32_t y, int32_t *features)
{
    if (state->dead > 0) {
        state->peak = y > state->peak ? y : state->peak;
        state->trough = y < state->trough ? y : state->trough;
        if (--state->dead == 0 && EBMI_MUA_POWERS > 0) {
            int32_t *sums = features + EBMI_MUA_COUNTS * EBMI_RAW_CHANNELS;
            ebmi_mua_add_amplitude(state->peak - state->trough, channel, sums);
        }
    } else if (y > ebmi_mua_thresholds[channel] || y < -ebmi_mua_thresholds[channel]) {
        state->dead = EBMI_MUA_DEAD_FRAMES - 1;
        state->peak = state->trough = y;
        features[channel] += EBMI_MUA_COUNTS * 128;
    }
}

/* `count` frames, all of one millisecond. Most hold no spike, and are only filtered. */
EBMI_LAYER void ebmi_mua_detect(ebmi_mua *mua, const int16_t *frames, int32_t count,
                                int starts_step, int32_t *features)
{
    const int columns = (EBMI_MUA_COUNTS + EBMI_MUA_POWERS) * EBMI_RAW_CHANNELS;
    for (int i = 0; starts_step && i < columns; i++) {
        ((volatile int32_t *)features)[i] = 0;
    }
    for (int channel = 0; channel < EBMI_RAW_CHANNELS; channel++) {
        ebmi_mua_channel *state = &mua->channels[channel];
        int32_t filtered[EBMI_RAW_SHORT_FRAMES + 1];
        const uint32_t threshold = (uint32_t)ebmi_mua_thresholds[channel];
        ebmi_mua_first(state, frames + channel, count, filtered);
        if (ebmi_mua_second(state, filtered, count, threshold) || state->dead) {
            for (int32_t frame = 0; frame < count; frame++) {
                ebmi_mua_follow(state, channel, filtered[frame], features);
            }
        }
    }
}

#endif
