/* The Cortex-M4 twin of the primitive in ebmi-dense-int16.h, which holds its contract. */
#ifndef EBMI_DENSE_INT16_M4_H
#define EBMI_DENSE_INT16_M4_H

EBMI_KERNEL int64_t ebmi_add_four(int64_t sum, const int16_t **weights, const int16_t **x)
{
    __asm__ volatile("ldrd r8, r12, [%[w]], #8\n"
                     "ldrd r10, r11, [%[x]], #8\n"
                     "smlald %Q[sum], %R[sum], r8, r10\n"
                     "smlald %Q[sum], %R[sum], r12, r11"
                     : [sum] "+r"(sum), [w] "+r"(*weights), [x] "+r"(*x)
                     :
                     : "r8", "r10", "r11", "r12", "memory");
    return sum;
}

#endif
