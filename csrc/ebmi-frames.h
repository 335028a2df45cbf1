/* Frames of raw signal, as every signal's kernel sees them.
 *
 * Define these before including it:
 *   EBMI_RAW_CHANNELS                          values in a frame
 *   EBMI_RAW_CLOCK_FRAMES, EBMI_RAW_CLOCK_MS   so many frames last so many milliseconds
 *   EBMI_RAW_MASKED, EBMI_RAW_AVERAGED         only if channels are masked: their numbers, and how
 *                                              many others are left for the common average
 */
#ifndef EBMI_FRAMES_H
#define EBMI_FRAMES_H

#include "ebmi-arithmetic.h"

#define EBMI_RAW_SHORT_FRAMES (EBMI_RAW_CLOCK_FRAMES / EBMI_RAW_CLOCK_MS)
#define EBMI_RAW_SPARE_FRAMES (EBMI_RAW_CLOCK_FRAMES % EBMI_RAW_CLOCK_MS)

#ifndef EBMI_RAW_MASKED
#define EBMI_RAW_MASKED 0 /* never read: C has no empty array */
#define EBMI_RAW_AVERAGED EBMI_RAW_CHANNELS
#endif

/* Channel number `index` of the EBMI_RAW_CHANNELS - EBMI_RAW_AVERAGED that are masked. */
EBMI_KERNEL int ebmi_raw_masked(int index)
{
    static const uint16_t masked[] = {EBMI_RAW_MASKED};
    return masked[index];
}

#endif
