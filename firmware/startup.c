/* Reset, interrupts, faults and the main loop. It is the top: no other file calls into it. */
#include "application.h"
#include "chip.h"
#include "core.h"
#include "memory-map.h"
#include "serial.h"
#include "source.h"

#define FAULT_MARK 0xFA017ED5u

/* Outlives a reset. */
static volatile struct {
    uint32_t mark, exception, address, status;
} last_fault __attribute__((section(".noinit")));

static volatile bool interrupted;

/* Room for 112 IRQs; the STM32F446 has the most, with 97. */
__asm__(".pushsection .vectors, \"a\"\n"
        ".word stack_end, startup_reset\n"
        ".rept 13\n .word startup_fault\n .endr\n"
        ".rept 1 + 112\n .word startup_interrupt\n .endr\n"
        ".popsection\n");

__attribute__((noreturn)) static void restart_after(uint32_t address)
{
    last_fault.exception = SCB_ICSR & ICSR_VECTACTIVE;
    last_fault.address = address;
    last_fault.status = SCB_CFSR;
    last_fault.mark = FAULT_MARK;
    __asm__ volatile("dsb" ::: "memory");
    SCB_AIRCR = AIRCR_SYSRESETREQ;
    for (;;) { /* until the reset takes hold, or else the watchdog's */
    }
}

__attribute__((used)) void startup_record_fault(const uint32_t *stacked)
{
    bool overflowed = stacked < stack_start || stacked + STACKED_WORDS > stack_end;
    restart_after(overflowed ? 0 : stacked[STACKED_PC]);
}

/* The stack may be what failed, so the handler moves to one of its own. */
__attribute__((naked, used)) void startup_fault(void)
{
    __asm__("mrs r0, msp\n"
            "movw r1, #:lower16:fault_stack_end\n"
            "movt r1, #:upper16:fault_stack_end\n"
            "msr msp, r1\n"
            "b startup_record_fault\n");
}

__attribute__((weak)) void source_interrupt(uint32_t irq)
{
    (void)irq;
    restart_after(0);
}

__attribute__((used)) void startup_interrupt(void)
{
    uint32_t exception = SCB_ICSR & ICSR_VECTACTIVE;
    interrupted = true;
    if (exception == SYSTICK_EXCEPTION) { /* also wakes the loop that feeds the watchdog */
        core_count_wrap();
    } else if (chip_serial_interrupt(exception - FIRST_IRQ_EXCEPTION)) {
        serial_interrupt();
    } else {
        source_interrupt(exception - FIRST_IRQ_EXCEPTION);
    }
}

/* A masked interrupt still ends the wfi, so one that comes after the check is not slept through. */
static void sleep_unless_interrupted(void)
{
    core_mask_interrupts();
    if (!interrupted) {
        __asm__ volatile("dsb\n wfi" ::: "memory");
    }
    core_unmask_interrupts();
    interrupted = false;
}

static void prepare_memory(void)
{
    const uint32_t *from = data_image;
    for (volatile uint32_t *word = data_start; word < data_end; word++) {
        *word = *from++;
    }
    for (volatile uint32_t *word = bss_start; word < bss_end; word++) {
        *word = 0;
    }
    uint32_t *in_use;
    __asm__ volatile("mov %0, sp" : "=r"(in_use)::"memory");
    for (volatile uint32_t *word = stack_start; word < in_use; word++) {
        *word = STACK_PAINT;
    }
}

__attribute__((noreturn, used)) void startup_reset(void)
{
    static board_status status;
    prepare_memory();
    SCB_VTOR = (uintptr_t)image_start;
    chip_start(&status);
    if (last_fault.mark == FAULT_MARK) {
        status.restart = last_fault.exception;
        status.fault_address = last_fault.address;
        status.fault_status = last_fault.status;
        last_fault.mark = 0;
    }
    core_start_cycles();

    application_start(&status);
    for (;;) {
        chip_feed_watchdog();
        if (!application_poll()) {
            sleep_unless_interrupted();
        }
    }
}
