/* The front end on raw signal: it cuts the frames into milliseconds, and hands each to the signals.
 *
 * Define these before including it, beside the macros of ebmi-frames.h:
 *   EBMI_RAW_FEATURES                          values in a step's features
 *   EBMI_ESA_AT, EBMI_LMP_AT, EBMI_MUA_AT      for each signal that is wanted: its first feature,
 *                                              and the macros that its own header lists
 */
#ifndef EBMI_RAW_H
#define EBMI_RAW_H

#include "ebmi-frames.h"

#ifdef EBMI_ESA_AT
#include "ebmi-esa.h"
#endif
#ifdef EBMI_LMP_AT
#include "ebmi-lmp.h"
#endif
#ifdef EBMI_MUA_AT
#include "ebmi-mua.h"
#endif

/* All zero after a reset. */
typedef struct {
#ifdef EBMI_ESA_AT
    ebmi_esa esa;
#endif
#ifdef EBMI_LMP_AT
    ebmi_lmp lmp;
#endif
#ifdef EBMI_MUA_AT
    ebmi_mua mua;
#endif
    int32_t features[EBMI_RAW_FEATURES]; /* valid once a step is finished */
    int32_t frames_done;                 /* of this millisecond */
    int32_t lead;                        /* of the frames over the clock, in 1 / CLOCK_MS frames */
    int32_t milliseconds_done;           /* of this step */
} ebmi_raw;

/* `count` frames, all of one millisecond. */
EBMI_KERNEL void ebmi_raw_take(ebmi_raw *raw, const int16_t *frames, int32_t count)
{
#ifdef EBMI_ESA_AT
    ebmi_esa_rectify(&raw->esa, frames, count);
#endif
#ifdef EBMI_LMP_AT
    ebmi_lmp_sum(&raw->lmp, frames, count);
#endif
#ifdef EBMI_MUA_AT
    const int starts_step = raw->frames_done == 0 && raw->milliseconds_done == 0;
    ebmi_mua_detect(&raw->mua, frames, count, starts_step, raw->features + EBMI_MUA_AT);
#endif
}

EBMI_KERNEL void ebmi_raw_end_millisecond(ebmi_raw *raw, int is_long)
{
#ifdef EBMI_ESA_AT
    ebmi_esa_smooth(&raw->esa, is_long, raw->milliseconds_done, raw->features + EBMI_ESA_AT);
#endif
#ifdef EBMI_LMP_AT
    ebmi_lmp_average(&raw->lmp, is_long, raw->milliseconds_done, raw->features + EBMI_LMP_AT);
#endif
    raw->frames_done = 0;
    raw->lead += is_long * EBMI_RAW_CLOCK_MS - EBMI_RAW_SPARE_FRAMES;
    raw->milliseconds_done = (raw->milliseconds_done + 1) & 3;
}

/* Takes frames until they run out or finish a step, and moves `frames` and `count` past them.
 * Returns 1 if they finished a step. Frames need no more alignment than their type's. */
EBMI_KERNEL int ebmi_raw_push(ebmi_raw *raw, const int16_t **frames, size_t *count)
{
    while (*count > 0) {
        const int is_long = raw->lead < EBMI_RAW_SPARE_FRAMES;
        const int32_t missing = EBMI_RAW_SHORT_FRAMES + is_long - raw->frames_done;
        const int32_t taken = *count < (size_t)missing ? (int32_t)*count : missing;
        ebmi_raw_take(raw, *frames, taken);
        *frames += taken * EBMI_RAW_CHANNELS;
        *count -= (size_t)taken;
        if (taken < missing) {
            raw->frames_done += taken;
            return 0;
        }
        ebmi_raw_end_millisecond(raw, is_long);
        if (raw->milliseconds_done == 0) {
            return 1;
        }
    }
    return 0;
}

#endif
