/* The Cortex-M4 twin of the primitive in ebmi-sums.h, which holds its contract. */
#ifndef EBMI_SUMS_M4_H
#define EBMI_SUMS_M4_H

EBMI_KERNEL void ebmi_add_four_counts(int16_t *sums, uint32_t counts)
{
    if (__builtin_expect(counts != 0, 0)) { /* in a short bin, most channels are silent */
        uint32_t first, second;
        __asm__("uxtb16 %[second], %[counts]\n"
                "uxtb16 %[counts], %[counts], ror #8\n"
                "pkhbt %[first], %[second], %[counts], lsl #16\n"
                "pkhtb %[second], %[counts], %[second], asr #16"
                : [first] "=&r"(first), [second] "=&r"(second), [counts] "+r"(counts));
        ((ebmi_pair *)sums)[0] += first;
        ((ebmi_pair *)sums)[1] += second;
    }
}

#endif
