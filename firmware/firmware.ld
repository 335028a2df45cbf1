/* The build puts MEMORY, stack_bound and stack_spare for the board in front of this text,
 * and the weights' section in the place of one of the two comments that name them. */
ENTRY(startup_reset)

SECTIONS
{
    .text : {
        image_start = .;
        KEEP(*(.vectors))
        *(.text .text.*)
        *(.rodata .rodata.*)
        /* weights in flash */
        . = ALIGN(4);
    } > FLASH

    /* First in RAM, so that an overflow faults instead of damaging the decoder's state. */
    .stack (NOLOAD) : ALIGN(8) {
        stack_start = .;
        . += stack_bound + stack_spare;
        . = ALIGN(8);
        stack_end = .;
        . += 64;
        fault_stack_end = .;
    } > RAM

    .noinit (NOLOAD) : ALIGN(4) { *(.noinit) } > RAM

    .data : ALIGN(4) {
        data_start = .;
        *(.data .data.*)
        /* weights in RAM */
        . = ALIGN(4);
        data_end = .;
    } > RAM AT > FLASH
    data_image = LOADADDR(.data);

    /* The build writes the CRC here. */
    .checksum : ALIGN(4) {
        LONG(0)
        image_end = .;
    } > FLASH

    .bss (NOLOAD) : ALIGN(4) {
        bss_start = .;
        *(.bss .bss.* COMMON)
        . = ALIGN(4);
        bss_end = .;
    } > RAM AT > RAM

    /DISCARD/ : { *(.ARM.exidx*) *(.ARM.extab*) }
}
