/* From firmware.ld. Only the addresses mean anything. */
#ifndef MEMORY_MAP_H
#define MEMORY_MAP_H

#include <stdint.h>

extern uint32_t stack_start[], stack_end[], data_start[], data_end[], bss_start[], bss_end[];
extern const uint32_t data_image[];
extern const uint8_t image_start[], image_end[], stack_bound[];

#define STACK_PAINT 0xC5C5C5C5u /* what the stack holds before it is used */

#endif
