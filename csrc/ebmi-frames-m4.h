/* The Cortex-M4 twin of the primitive in ebmi-frames.h, which holds its contract. */
#ifndef EBMI_FRAMES_M4_H
#define EBMI_FRAMES_M4_H

EBMI_KERNEL int32_t ebmi_frame_sum(const int16_t *frame, int aligned)
{
    const uint32_t ones = 0x00010001;
    const int blocks = aligned ? EBMI_RAW_CHANNELS / 12 : 0; /* LDM needs them so */
    int32_t total = 0;
    EBMI_UNROLL(16)
    for (int block = 0; block < blocks; block++) {
        __asm__ volatile("ldmia %[x]!, {r5, r6, r8, r10, r11, r12}\n"
                         "smlad %[total], r5, %[ones], %[total]\n"
                         "smlad %[total], r6, %[ones], %[total]\n"
                         "smlad %[total], r8, %[ones], %[total]\n"
                         "smlad %[total], r10, %[ones], %[total]\n"
                         "smlad %[total], r11, %[ones], %[total]\n"
                         "smlad %[total], r12, %[ones], %[total]"
                         : [total] "+&r"(total), [x] "+&r"(frame)
                         : [ones] "r"(ones)
                         : "r5", "r6", "r8", "r10", "r11", "r12", "memory");
    }
    EBMI_UNROLL(16)
    for (int pair = 6 * blocks; pair < EBMI_RAW_CHANNELS / 2; pair++, frame += 2) {
        __asm__("smlad %[total], %[x], %[ones], %[total]"
                : [total] "+r"(total)
                : [x] "r"(*(const ebmi_loose_pair *)frame), [ones] "r"(ones));
    }
    return EBMI_RAW_CHANNELS % 2 ? total + *frame : total;
}

#endif
