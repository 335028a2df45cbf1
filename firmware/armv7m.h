/* The registers of the Armv7-M architecture. */
#ifndef ARMV7M_H
#define ARMV7M_H

#include <stdint.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define BIT(position) (UINT32_C(1) << (position))

#define SYST_CSR REGISTER(0xE000E010u)
#define SYST_RVR REGISTER(0xE000E014u)
#define SYST_CVR REGISTER(0xE000E018u)
#define NVIC_ISER(word) REGISTER(0xE000E100u + 4u * (word))
#define SCB_ICSR REGISTER(0xE000ED04u)
#define SCB_VTOR REGISTER(0xE000ED08u)
#define SCB_AIRCR REGISTER(0xE000ED0Cu)
#define SCB_CFSR REGISTER(0xE000ED28u)

#define SYST_CSR_RUN_ON_CORE_CLOCK (BIT(0) | BIT(1) | BIT(2))
#define SYST_BITS 24
#define SYST_MAX (BIT(SYST_BITS) - 1u)
#define ICSR_VECTACTIVE 0x1FFu
#define ICSR_PENDSTSET BIT(26)
#define AIRCR_SYSRESETREQ (0x05FA0000u | BIT(2))

#define SYSTICK_EXCEPTION 15u
#define FIRST_IRQ_EXCEPTION 16u
#define STACKED_WORDS 8
#define STACKED_PC 6

#endif
