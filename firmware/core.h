/* What every Cortex-M4 has. */
#ifndef CORE_H
#define CORE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "armv7m.h"

/* Cycles while awake, modulo 2^32. */
uint32_t core_cycles(void);

/* For the start-up code: start counting them, and note each interrupt of SysTick. */
void core_start_cycles(void);
void core_count_wrap(void);

/* Polls until the masked bits equal `wanted`. Gives up after at least a million cycles. */
bool core_wait(const volatile uint32_t *address, uint32_t mask, uint32_t wanted);

/* All interrupts keep one priority, so none interrupts another. The stack's bound relies on it. */
void core_enable_irq(uint32_t irq);
void core_mask_interrupts(void);
void core_unmask_interrupts(void);

/* In bytes: what the build computed, and the most that has been used since the reset. */
uint32_t core_stack_bound(void);
uint32_t core_stack_used(void);

/* The whole image in flash. Its last four bytes are the CRC of the others. */
const uint8_t *core_image(size_t *length);

#endif
