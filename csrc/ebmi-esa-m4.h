/* The Cortex-M4 twin of ebmi_esa_rectify in ebmi-esa.h.
 *
 * Two channels share a word, and their state stays in registers for the whole millisecond. There
 * is no absolute value of halfwords, so with a the high-passed sample and c the common average:
 *
 *   sum |a - c|  =  2 sum max(a, c)  -  sum a  -  sum c
 *
 * sum c serves all channels, and sum a costs nothing: the level has grown by LEVEL_GAIN times it.
 */
#ifndef EBMI_ESA_M4_H
#define EBMI_ESA_M4_H

typedef struct {
    int32_t level[2];
    int32_t larger[2]; /* sum max(a, c) */
} ebmi_esa_pair;

#define EBMI_ESA_FRAME(samples, common)                   \
    "ldr %[a], " samples "\n"                             \
    "pkhtb %[whole], %[level1], %[level0], asr #16\n"     \
    "qsub16 %[a], %[a], %[whole]\n"                       \
    "smlabb %[level0], %[a], %[gain], %[level0]\n"        \
    "smlatb %[level1], %[a], %[gain], %[level1]\n"        \
    "ssub16 %[whole], %[a], " common "\n"                 \
    "sel %[a], %[a], " common "\n"                        \
    "sxtah %[larger0], %[larger0], %[a]\n"                \
    "add %[larger1], %[larger1], %[a], asr #16\n"

#define EBMI_ESA_PAIR_OUTPUTS                                         \
    [level0] "+r"(pair->level[0]), [level1] "+r"(pair->level[1]),     \
    [larger0] "+r"(pair->larger[0]), [larger1] "+r"(pair->larger[1]), \
    [commons] "+r"(*commons), [a] "=&r"(a), [whole] "=&r"(whole)

/* LDR can step over a frame of up to 255 bytes by itself. */
#if EBMI_RAW_CHANNELS < 128
#define EBMI_ESA_NEXT_SAMPLES "[%[x]], %[stride]"
#define EBMI_ESA_STRIDE "i"
#else
#define EBMI_ESA_NEXT_SAMPLES "[%[x]]\nadd %[x], %[x], %[stride]"
#define EBMI_ESA_STRIDE "rI"
#endif

#define EBMI_ESA_PAIR_INPUTS \
    [gain] "r"(EBMI_ESA_LEVEL_GAIN), [stride] EBMI_ESA_STRIDE(2 * EBMI_RAW_CHANNELS)

EBMI_KERNEL void ebmi_esa_one_frame(ebmi_esa_pair *pair, const int16_t **x, const uint32_t **commons)
{
    int32_t a, whole;
    __asm__ volatile("ldr r8, [%[commons]], #4\n"
                     EBMI_ESA_FRAME(EBMI_ESA_NEXT_SAMPLES, "r8")
                     : EBMI_ESA_PAIR_OUTPUTS, [x] "+r"(*x)
                     : EBMI_ESA_PAIR_INPUTS
                     : "r8", "cc", "memory");
}

EBMI_KERNEL void ebmi_esa_three_frames(ebmi_esa_pair *pair, const int16_t **x,
                                       const uint32_t **commons)
{
    int32_t a, whole;
    __asm__ volatile("ldmia %[commons]!, {r8, r9, r10}\n"
                     EBMI_ESA_FRAME(EBMI_ESA_NEXT_SAMPLES, "r8")
                     EBMI_ESA_FRAME(EBMI_ESA_NEXT_SAMPLES, "r9")
                     EBMI_ESA_FRAME(EBMI_ESA_NEXT_SAMPLES, "r10")
                     : EBMI_ESA_PAIR_OUTPUTS, [x] "+r"(*x)
                     : EBMI_ESA_PAIR_INPUTS
                     : "r8", "r9", "r10", "cc", "memory");
}

/* `unrolled` frames, a constant, and then `more`. */
EBMI_KERNEL void ebmi_esa_pairs(ebmi_esa *esa, const int16_t *frames, const uint32_t *commons,
                                int32_t common_sum, int unrolled, int32_t more)
{
    for (int channel = 0; channel + 1 < EBMI_RAW_CHANNELS; channel += 2) {
        ebmi_esa_pair pair = {{esa->level[channel], esa->level[channel + 1]}, {0, 0}};
        const int16_t *x = frames + channel;
        const uint32_t *next = commons;
        EBMI_UNROLL(17)
        for (int block = 0; block < unrolled / 3; block++) {
            ebmi_esa_three_frames(&pair, &x, &next);
        }
        EBMI_UNROLL(2)
        for (int frame = 0; frame < unrolled % 3; frame++) {
            ebmi_esa_one_frame(&pair, &x, &next);
        }
        for (int32_t frame = 0; frame < more; frame++) {
            ebmi_esa_one_frame(&pair, &x, &next);
        }
        EBMI_UNROLL(2)
        for (int i = 0; i < 2; i++) {
            const uint32_t growth = (uint32_t)pair.level[i] - (uint32_t)esa->level[channel + i];
            const int32_t own_sum = (int32_t)(growth * (uint32_t)EBMI_ESA_LEVEL_GAIN_INVERSE);
            esa->level[channel + i] = pair.level[i];
            esa->sum[channel + i] += 2 * pair.larger[i] - own_sum - common_sum;
        }
    }
}

/* The sum of the next frame. LDM needs it `aligned` to a word. */
EBMI_KERNEL int32_t ebmi_esa_frame_sum(const int16_t **x, int aligned)
{
    const uint32_t ones = 0x00010001;
    const int blocks = aligned ? EBMI_RAW_CHANNELS / 12 : 0;
    int32_t total = 0;
    EBMI_UNROLL(16)
    for (int block = 0; block < blocks; block++) {
        __asm__ volatile("ldmia %[x]!, {r5, r6, r8, r9, r10, r11}\n"
                         "smlad %[total], r5, %[ones], %[total]\n"
                         "smlad %[total], r6, %[ones], %[total]\n"
                         "smlad %[total], r8, %[ones], %[total]\n"
                         "smlad %[total], r9, %[ones], %[total]\n"
                         "smlad %[total], r10, %[ones], %[total]\n"
                         "smlad %[total], r11, %[ones], %[total]"
                         : [total] "+r"(total), [x] "+r"(*x)
                         : [ones] "r"(ones)
                         : "r5", "r6", "r8", "r9", "r10", "r11", "memory");
    }
    EBMI_UNROLL(48)
    for (int word = 6 * blocks; word < EBMI_RAW_CHANNELS / 2; word++) {
        __asm__ volatile("ldr r8, [%[x]], #4\n"
                         "smlad %[total], r8, %[ones], %[total]"
                         : [total] "+r"(total), [x] "+r"(*x)
                         : [ones] "r"(ones)
                         : "r8", "memory");
    }
    return EBMI_RAW_CHANNELS % 2 ? total + *(*x)++ : total;
}

/* Writes each frame's common average into both halves of a word, and returns their sum. */
EBMI_KERNEL int32_t ebmi_esa_commons(ebmi_esa *esa, const int16_t *frames, int32_t count,
                                     int aligned, uint32_t *commons)
{
    int32_t level = esa->common_level, sum = 0;
    for (const uint32_t *const end = commons + count; commons != end; commons++) {
        const int32_t total = ebmi_esa_frame_sum(&frames, aligned);
        const int32_t common = ebmi_esa_common(&level, frames - EBMI_RAW_CHANNELS, total);
        __asm__("pkhbt %0, %1, %1, lsl #16" : "=r"(*commons) : "r"(common));
        sum += common;
    }
    esa->common_level = level;
    return sum;
}

EBMI_LAYER void ebmi_esa_rectify(ebmi_esa *esa, const int16_t *frames, int32_t count)
{
    uint32_t commons[EBMI_RAW_SHORT_FRAMES + 1];
    const int32_t common_sum = EBMI_RAW_CHANNELS % 2 == 0 && (uintptr_t)frames % 4 == 0
                                   ? ebmi_esa_commons(esa, frames, count, 1, commons)
                                   : ebmi_esa_commons(esa, frames, count, 0, commons);
    if (count == EBMI_RAW_SHORT_FRAMES) {
        ebmi_esa_pairs(esa, frames, commons, common_sum, EBMI_RAW_SHORT_FRAMES, 0);
    } else if (EBMI_RAW_SPARE_FRAMES != 0 && count == EBMI_RAW_SHORT_FRAMES + 1) {
        ebmi_esa_pairs(esa, frames, commons, common_sum, EBMI_RAW_SHORT_FRAMES + 1, 0);
    } else {
        ebmi_esa_pairs(esa, frames, commons, common_sum, 0, count);
    }
    for (int32_t frame = 0; EBMI_RAW_CHANNELS % 2 && frame < count; frame++) {
        const int32_t last = frames[(frame + 1) * EBMI_RAW_CHANNELS - 1];
        ebmi_esa_rectify_one(esa, EBMI_RAW_CHANNELS - 1, last, (int32_t)commons[frame] >> 16);
    }
}

#endif
