/* Cortex-M4 twins of the primitives in ebmi-arithmetic.h, which holds their contracts.
 * No twin names r7 or r9, which a project may reserve. */
#ifndef EBMI_ARITHMETIC_M4_H
#define EBMI_ARITHMETIC_M4_H

#define EBMI_SIGNED(x, bits) ((int32_t)__builtin_arm_ssat((int)(x), bits))
#define EBMI_UNSIGNED(x, bits) ((int32_t)__builtin_arm_usat((int)(x), bits))

/* Two neighbouring int16 values. The compiler loads a loose pair whole only where it may. */
typedef uint32_t __attribute__((may_alias)) ebmi_pair;
typedef uint32_t __attribute__((may_alias, aligned(2))) ebmi_loose_pair;

/* A loose pair, by one LDR that stays where it is written: after another it saves a cycle.
 * clang keeps that order by itself, and would spend an ADD on each operand in memory. */
EBMI_KERNEL uint32_t ebmi_load_pair(const void *address)
{
#ifdef __clang__
    return *(const volatile ebmi_loose_pair *)address;
#else
    uint32_t pair;
    __asm__ volatile("ldr %0, %1" : "=r"(pair) : "m"(*(const ebmi_loose_pair *)address));
    return pair;
#endif
}

#define EBMI_HIDE(value) __asm__ volatile("" : "+r"(value))

EBMI_KERNEL int32_t ebmi_multiply_high(int32_t a, int32_t b)
{
    int32_t result;
    __asm__("smmulr %0, %1, %2" : "=r"(result) : "r"(a), "r"(b));
    return result;
}

EBMI_KERNEL int32_t ebmi_add_high(int32_t sum, int32_t a, int32_t b)
{
    int32_t result;
    __asm__("smmlar %0, %1, %2, %3" : "=r"(result) : "r"(a), "r"(b), "r"(sum));
    return result;
}

/* Left to itself gcc reaches all tables from one base, at the price of an ADD for each look-up. */
EBMI_KERNEL const int16_t *ebmi_held(const int16_t *address)
{
    __asm__("" : "+r"(address));
    return address;
}

EBMI_KERNEL int ebmi_lowest_bit(uint32_t bits)
{
    return __builtin_ctz(bits);
}

#endif
