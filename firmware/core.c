#include "core.h"

#include "memory-map.h"

#define WAIT_POLLS 200000u

static volatile uint32_t systick_wraps;

void core_start_cycles(void)
{
    SYST_RVR = SYST_MAX;
    SYST_CVR = 0;
    SYST_CSR = SYST_CSR_RUN_ON_CORE_CLOCK;
}

void core_count_wrap(void)
{
    systick_wraps++;
}

uint32_t core_cycles(void)
{
    core_mask_interrupts();
    uint32_t wraps = systick_wraps, left = SYST_CVR;
    if (SCB_ICSR & ICSR_PENDSTSET) { /* a wrap that is not counted yet */
        wraps++;
        left = SYST_CVR;
    }
    core_unmask_interrupts();
    return wraps << SYST_BITS | (-left & SYST_MAX);
}

bool core_wait(const volatile uint32_t *address, uint32_t mask, uint32_t wanted)
{
    for (uint32_t poll = 0; poll < WAIT_POLLS; poll++) {
        if ((*address & mask) == wanted) {
            return true;
        }
    }
    return false;
}

void core_enable_irq(uint32_t irq)
{
    NVIC_ISER(irq / 32u) = BIT(irq % 32u);
}

void core_mask_interrupts(void)
{
    __asm__ volatile("cpsid i" ::: "memory");
}

void core_unmask_interrupts(void)
{
    __asm__ volatile("cpsie i" ::: "memory");
}

uint32_t core_stack_bound(void)
{
    return (uintptr_t)stack_bound;
}

uint32_t core_stack_used(void)
{
    const volatile uint32_t *word = stack_start;
    while (word < stack_end && *word == STACK_PAINT) {
        word++;
    }
    return (uintptr_t)stack_end - (uintptr_t)word;
}

const uint8_t *core_image(size_t *length)
{
    *length = (uintptr_t)image_end - (uintptr_t)image_start;
    return image_start;
}
