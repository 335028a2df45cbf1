/* The Cortex-M4 twin of ebmi_esa_rectify in ebmi-esa.h.
 *
 * Two channels share a word, and their state stays in registers for the whole millisecond. There
 * is no absolute value of halfwords, so with a the high-passed sample and c the common average:
 *
 *   sum |a - c|  =  2 sum max(a, c)  -  sum a  -  sum c
 *
 * sum c serves all channels, and sum a costs nothing: the level has grown by LEVEL_GAIN times it.
 * The maxima are summed times that gain too, modulo 2^32, which spares a register of ones.
 */
#ifndef EBMI_ESA_M4_H
#define EBMI_ESA_M4_H

typedef struct {
    int32_t level[2];
    uint32_t larger[2]; /* LEVEL_GAIN sum max(a, c) */
} ebmi_esa_pair;

#define EBMI_ESA_HIGH_PASS(x)                          \
    "pkhtb %[t], %[level1], %[level0], asr #16\n"      \
    "qsub16 " x ", " x ", %[t]\n"                      \
    "smlabb %[level0], " x ", %[gains], %[level0]\n"   \
    "smlatb %[level1], " x ", %[gains], %[level1]\n"

#define EBMI_ESA_ADD_LARGER(larger, frames)       \
    "ssub16 %[x0], " frames ", %[commons]\n"      \
    "sel " frames ", " frames ", %[commons]\n"    \
    "smlad " larger ", " frames ", %[gains], " larger "\n"

/* After the filter, a word holds both frames of one channel, as that of the commons does. */
EBMI_KERNEL void ebmi_esa_two_frames(ebmi_esa_pair *pair, const int16_t *x, const int16_t *commons,
                                     uint32_t gains)
{
    uint32_t x0 = ebmi_load_pair(x), x1 = ebmi_load_pair(x + EBMI_RAW_CHANNELS), t;
    const uint32_t both = ebmi_load_pair(commons);
    __asm__ volatile(EBMI_ESA_HIGH_PASS("%[x0]")
                     EBMI_ESA_HIGH_PASS("%[x1]")
                     "pkhbt %[t], %[x0], %[x1], lsl #16\n"
                     "pkhtb %[x1], %[x1], %[x0], asr #16\n"
                     EBMI_ESA_ADD_LARGER("%[larger0]", "%[t]")
                     EBMI_ESA_ADD_LARGER("%[larger1]", "%[x1]")
                     : [level0] "+r"(pair->level[0]), [level1] "+r"(pair->level[1]),
                       [larger0] "+r"(pair->larger[0]), [larger1] "+r"(pair->larger[1]),
                       [x0] "+r"(x0), [x1] "+r"(x1), [t] "=&r"(t)
                     : [commons] "r"(both), [gains] "r"(gains)
                     : "cc");
}

EBMI_KERNEL void ebmi_esa_one_frame(ebmi_esa_pair *pair, const int16_t *x, int32_t common)
{
    EBMI_UNROLL(2)
    for (int i = 0; i < 2; i++) {
        const int32_t above = ebmi_esa_high_pass(&pair->level[i], x[i]);
        pair->larger[i] += (uint32_t)(EBMI_ESA_LEVEL_GAIN * (above > common ? above : common));
    }
}

/* `count` frames go in `rounds` of so many `twos`, which are unrolled, and then the rest.
 * Before a `whole` millisecond the sums are zero. */
EBMI_KERNEL void ebmi_esa_pairs(ebmi_esa *esa, const int16_t *frames, const int16_t *commons,
                                int32_t common_sum, int32_t count, int32_t rounds, int twos,
                                int whole)
{
    const int32_t rest = count - 2 * twos * rounds;
    const int16_t *const last_round = commons + 2 * twos * rounds;
    const uint32_t gains = EBMI_ESA_LEVEL_GAIN * 0x10001;
    volatile int32_t *level = (int32_t *)esa; /* the sums lie at a fixed distance */
    /* There is no register to spare for these, and loads in a row are quicker than spills. */
    const volatile uint32_t minus_commons = 0u - (uint32_t)common_sum;
    const volatile uint32_t inverse = EBMI_ESA_LEVEL_GAIN_INVERSE;
    for (const int16_t *x = frames; level != esa->level + EBMI_RAW_CHANNELS / 2 * 2; level += 2) {
        ebmi_esa_pair pair = {{level[0], level[1]}, {0, 0}};
        const int16_t *next = commons;
        for (int more = rounds > 0; more; more = next != last_round) {
            EBMI_UNROLL(10)
            for (int two = 0; two < twos; two++) {
                ebmi_esa_two_frames(&pair, x + 2 * two * EBMI_RAW_CHANNELS, next + 2 * two, gains);
            }
            x += 2 * twos * EBMI_RAW_CHANNELS;
            next += 2 * twos;
            EBMI_HIDE(x);
            EBMI_HIDE(next);
        }
        EBMI_UNROLL(2)
        for (int32_t two = 0; two < rest / 2; two++, x += 2 * EBMI_RAW_CHANNELS, next += 2) {
            ebmi_esa_two_frames(&pair, x, next, gains);
        }
        if (rest % 2) {
            ebmi_esa_one_frame(&pair, x, *next);
        }
        x += 2 - count / 2 * 2 * EBMI_RAW_CHANNELS;
        volatile int32_t *const sum = level + offsetof(ebmi_esa, sum) / sizeof *level;
        const uint32_t before[2] = {(uint32_t)level[0], (uint32_t)level[1]};
        const uint32_t factor = inverse, term = minus_commons;
        EBMI_UNROLL(2)
        for (int i = 0; i < 2; i++) {
            const uint32_t scaled = 2 * pair.larger[i] + before[i] - (uint32_t)pair.level[i];
            level[i] = pair.level[i];
            sum[i] = (whole ? 0 : sum[i]) + (int32_t)(scaled * factor + term);
        }
    }
}

/* Rounds of at most ten twos keep the loop within an instruction cache of 1 KiB. */
EBMI_KERNEL void ebmi_esa_unrolled(ebmi_esa *esa, const int16_t *frames, const int16_t *commons,
                                   int32_t common_sum, int count)
{
    const int rounds = (count + 18) / 20;
    const int whole = count == EBMI_RAW_SHORT_FRAMES + (EBMI_RAW_SPARE_FRAMES != 0);
    ebmi_esa_pairs(esa, frames, commons, common_sum, count, rounds, count / 2 / rounds, whole);
}

/* Writes each frame's high-passed common average, and returns their sum. */
EBMI_KERNEL int32_t ebmi_esa_commons(ebmi_esa *esa, const int16_t *frames, int32_t count,
                                     int aligned, int16_t *commons)
{
    int32_t level = esa->common_level, sum = 0;
    for (const int16_t *const end = commons + count; commons != end; frames += EBMI_RAW_CHANNELS) {
        const int32_t common = ebmi_esa_high_pass(&level, ebmi_frame_average(frames, aligned));
        *commons++ = (int16_t)common;
        sum += common;
    }
    esa->common_level = level;
    return sum;
}

EBMI_LAYER void ebmi_esa_rectify(ebmi_esa *esa, const int16_t *frames, int32_t count)
{
    if (!ebmi_frames_load_in_pairs(frames)) {
        ebmi_esa_rectify_plainly(esa, frames, count);
        return;
    }
    int16_t commons[EBMI_RAW_SHORT_FRAMES + 1] __attribute__((aligned(4)));
    const int32_t common_sum = ebmi_frames_aligned(frames)
                                   ? ebmi_esa_commons(esa, frames, count, 1, commons)
                                   : ebmi_esa_commons(esa, frames, count, 0, commons);
    if (count == EBMI_RAW_SHORT_FRAMES) {
        ebmi_esa_unrolled(esa, frames, commons, common_sum, EBMI_RAW_SHORT_FRAMES);
    } else if (EBMI_RAW_SPARE_FRAMES != 0 && count == EBMI_RAW_SHORT_FRAMES + 1) {
        ebmi_esa_unrolled(esa, frames, commons, common_sum, EBMI_RAW_SHORT_FRAMES + 1);
    } else {
        ebmi_esa_pairs(esa, frames, commons, common_sum, count, count / 2, 1, 0);
    }
    for (int32_t frame = 0; EBMI_RAW_CHANNELS % 2 && frame < count; frame++) {
        const int32_t last = frames[(frame + 1) * EBMI_RAW_CHANNELS - 1];
        ebmi_esa_rectify_one(esa, EBMI_RAW_CHANNELS - 1, last, commons[frame]);
    }
}

#endif
