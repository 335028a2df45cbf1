"""The few peripherals of an nRF52840 that the firmware uses."""

from edgebmi.firmware.image import Image
from edgebmi.firmware.svd_chip import SvdChip, read_svd

_PERIPHERALS = ("UICR", "CLOCK", "POWER", "UART0", "WDT", "NVMC", "P0", "P1")
_UART_ENABLED, _WATCHDOG_RELOAD = 4, 0x6E52_4635
_RXDRDY, _TXDRDY = 1 << 2, 1 << 7


class Nrf52840(SvdChip):
    def __init__(self, image: Image) -> None:
        super().__init__(image, read_svd("nrf52840.svd", _PERIPHERALS))
        self._interrupts = 0
        self._sending: int | None = None
        self.on_read["UART0.RXD"] = self._receive
        self.on_write |= {
            "CLOCK.TASKS_HFCLKSTART": self._start_crystal,
            "UART0.INTENSET": self._enable_interrupts,
            "UART0.INTENCLR": self._disable_interrupts,
            "UART0.TXD": self._send,
            "WDT.RR[0]": self._reload_watchdog,
        }

    def serial_irq(self) -> int | None:
        self._finish_sending()
        values = self.values
        if self.incoming and self._runs("UART0.TASKS_STARTRX"):
            values["UART0.EVENTS_RXDRDY"] = 1
        events = values["UART0.EVENTS_RXDRDY"] * _RXDRDY | values["UART0.EVENTS_TXDRDY"] * _TXDRDY
        return self.description.irqs["UARTE0_UART0"] if events & self._interrupts else None

    def _runs(self, task: str) -> bool:
        return self.values["UART0.ENABLE"] == _UART_ENABLED and self.values[task] == 1

    def _receive(self) -> int:
        byte = self.incoming.popleft()
        # The bytes of one packet share an interrupt, which is far quicker to emulate.
        self.values["UART0.EVENTS_RXDRDY"] = int(bool(self.incoming) and byte != 0)
        return byte

    def _send(self, byte: int) -> None:
        """Bytes leave at once, which is quick to emulate; a zero waits, for the interrupt."""
        self._sending = byte
        if byte != 0:
            self._finish_sending()

    def _finish_sending(self) -> None:
        if self._sending is not None and self._runs("UART0.TASKS_STARTTX"):
            self.outgoing.append(self._sending)
            self._sending, self.values["UART0.EVENTS_TXDRDY"] = None, 1

    def _start_crystal(self, _: int) -> None:
        self.values["CLOCK.EVENTS_HFCLKSTARTED"] = 1

    def _enable_interrupts(self, events: int) -> None:
        self._interrupts |= events

    def _disable_interrupts(self, events: int) -> None:
        self._interrupts &= ~events

    def _reload_watchdog(self, key: int) -> None:
        if key == _WATCHDOG_RELOAD:
            self.feed_watchdog()
