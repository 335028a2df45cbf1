/* Nordic nRF52. Names, addresses and bits are those of nrf52840.svd. */
#include "chip.h"
#include "config.h"
#include "core.h"

#define UICR_APPROTECT REGISTER(0x10001208u)
#define APPROTECT_DISABLE REGISTER(0x40000558u) /* only in Nordic's newer headers */
#define APPROTECT_OPEN 0x5Au

#define CLOCK_TASKS_HFCLKSTART REGISTER(0x40000000u)
#define CLOCK_TASKS_HFCLKSTOP REGISTER(0x40000004u)
#define CLOCK_EVENTS_HFCLKSTARTED REGISTER(0x40000100u)

#define POWER_DCDCEN REGISTER(0x40000578u)
#define POWER_RESETREAS REGISTER(0x40000400u)
#define RESETREAS_DOG BIT(1)

#define UART_IRQ 2u
#define UART_TASKS_STARTRX REGISTER(0x40002000u)
#define UART_TASKS_STARTTX REGISTER(0x40002008u)
#define UART_EVENTS_RXDRDY REGISTER(0x40002108u)
#define UART_EVENTS_TXDRDY REGISTER(0x4000211Cu)
#define UART_INTENSET REGISTER(0x40002304u)
#define UART_INTENCLR REGISTER(0x40002308u)
#define UART_ENABLE REGISTER(0x40002500u)
#define UART_PSEL_TXD REGISTER(0x4000250Cu)
#define UART_PSEL_RXD REGISTER(0x40002514u)
#define UART_RXD REGISTER(0x40002518u)
#define UART_TXD REGISTER(0x4000251Cu)
#define UART_BAUDRATE REGISTER(0x40002524u)
#define INTEN_RXDRDY BIT(2)
#define INTEN_TXDRDY BIT(7)
#define ENABLE_UART 4u
/* The rate as a fraction of 16 MHz, rounded to 20 bits. */
#define BAUDRATE ((uint32_t)((((uint64_t)BOARD_BAUD << 32) / 16000000u + 0x800u) & 0xFFFFF000u))

#define WDT_TASKS_START REGISTER(0x40010000u)
#define WDT_CRV REGISTER(0x40010504u)
#define WDT_CONFIG REGISTER(0x4001050Cu)
#define WDT_RR0 REGISTER(0x40010600u)
#define WDT_HZ 32768u
#define WDT_PAUSE_WHEN_ASLEEP_OR_HALTED 0u
#define WDT_RELOAD 0x6E524635u

#define NVMC_ICACHECNF REGISTER(0x4001E540u)
#define ICACHECNF_CACHEEN BIT(0)

/* A pin is 32 * port + number. */
#define GPIO(pin) (0x50000000u + 0x300u * ((pin) / 32u))
#define GPIO_OUTSET(pin) REGISTER(GPIO(pin) + 0x508u)
#define GPIO_PIN_CNF(pin) REGISTER(GPIO(pin) + 0x700u + 4u * ((pin) % 32u))
#define PIN_CNF_OUTPUT (BIT(0) | BIT(1))
#define PIN_CNF_INPUT_PULLED_UP (3u << 2)

/* The core runs at 64 MHz either way; the crystal makes that, and the baud rate, exact. */
static bool start_crystal(void)
{
    CLOCK_EVENTS_HFCLKSTARTED = 0;
    CLOCK_TASKS_HFCLKSTART = 1;
    if (core_wait(&CLOCK_EVENTS_HFCLKSTARTED, 1, 1)) {
        return true;
    }
    CLOCK_TASKS_HFCLKSTOP = 1;
    return false;
}

static void start_serial(void)
{
    GPIO_OUTSET(BOARD_TX_PIN) = BIT(BOARD_TX_PIN % 32u);
    GPIO_PIN_CNF(BOARD_TX_PIN) = PIN_CNF_OUTPUT;
    GPIO_PIN_CNF(BOARD_RX_PIN) = PIN_CNF_INPUT_PULLED_UP;
    UART_PSEL_TXD = BOARD_TX_PIN;
    UART_PSEL_RXD = BOARD_RX_PIN;
    UART_BAUDRATE = BAUDRATE;
    UART_ENABLE = ENABLE_UART;
    UART_INTENSET = INTEN_RXDRDY;
    UART_TASKS_STARTRX = 1;
    UART_TASKS_STARTTX = 1;
    core_enable_irq(UART_IRQ);
}

void chip_start(board_status *status)
{
    /* Newer chips lock their debug port at each reset, unless the firmware opens it too. */
    if ((UICR_APPROTECT & 0xFFu) == APPROTECT_OPEN) {
        APPROTECT_DISABLE = APPROTECT_OPEN;
    }
    uint32_t reasons = POWER_RESETREAS;
    POWER_RESETREAS = reasons;
    status->restart = reasons & RESETREAS_DOG ? RESTART_BY_WATCHDOG : RESTART_NORMAL;

    /* SysTick stops in sleep on this chip, so nothing would wake the core to feed the dog. */
    WDT_CONFIG = WDT_PAUSE_WHEN_ASLEEP_OR_HALTED;
    WDT_CRV = CHIP_WATCHDOG_SECONDS * WDT_HZ;
    WDT_TASKS_START = 1;
    chip_feed_watchdog(); /* it keeps running through a soft reset */

    if (BOARD_HAS_DC_DC) { /* without its inductors the chip would stop */
        POWER_DCDCEN = 1;
    }
    NVMC_ICACHECNF = ICACHECNF_CACHEEN;
    status->clock_hz = BOARD_CLOCK_HZ;
    status->clock_fell_back = !start_crystal();
    start_serial();
}

void chip_feed_watchdog(void)
{
    WDT_RR0 = WDT_RELOAD;
}

bool chip_serial_put(uint8_t byte)
{
    static bool has_sent;
    if (has_sent && !UART_EVENTS_TXDRDY) {
        UART_INTENSET = INTEN_TXDRDY;
        return false;
    }
    has_sent = true;
    UART_EVENTS_TXDRDY = 0;
    UART_TXD = byte;
    return true;
}

bool chip_serial_get(uint8_t *byte)
{
    if (!UART_EVENTS_RXDRDY) {
        return false;
    }
    UART_EVENTS_RXDRDY = 0; /* first: reading RXD raises the event for the next byte */
    *byte = (uint8_t)UART_RXD;
    return true;
}

bool chip_serial_interrupt(uint32_t irq)
{
    if (irq != UART_IRQ) {
        return false;
    }
    UART_INTENCLR = INTEN_TXDRDY;
    return true;
}
