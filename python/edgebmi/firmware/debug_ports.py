"""What a debugger must know of each chip family: who it is, and whether it is locked."""

from abc import ABC, abstractmethod

from pyocd.core import exceptions
from pyocd.coresight.coresight_target import CoreSightTarget
from pyocd.utility.timeout import Timeout

from edgebmi.errors import ToolError

_ERASE_SECONDS = 60


class DebugPort(ABC):
    """Works on pyOCD's generic Cortex-M target too, which leaves an unknown chip untouched."""

    def __init__(self, target: CoreSightTarget) -> None:
        self._target = target

    @abstractmethod
    def chip_id(self) -> int | None:
        """None if the chip does not tell, as one of another family will not."""

    @abstractmethod
    def is_locked(self) -> bool: ...

    @abstractmethod
    def unlock(self) -> None:
        """Erases the whole chip."""

    @abstractmethod
    def feed_watchdog(self) -> None:
        """That of the firmware before, if a reset does not stop it."""

    def _read(self, address: int) -> int | None:
        try:
            return self._target.read32(address) if self._target.cores else None
        except exceptions.TransferFaultError:
            return None


class Nrf52Port(DebugPort):
    _FICR_INFO_PART = 0x1000_0100
    _WDT_RR0, _WDT_RELOAD = 0x4001_0600, 0x6E52_4635
    _CTRL_AP, _CTRL_AP_ID, _APPROTECTSTATUS = 1, 0x0288_0000, 0x00C

    def chip_id(self) -> int | None:
        return self._read(self._FICR_INFO_PART)

    def is_locked(self) -> bool:
        port = self._target.aps.get(self._CTRL_AP)
        if port is None or port.idr & 0x0FFF_FFFF != self._CTRL_AP_ID:
            return False
        return port.read_reg(self._APPROTECTSTATUS) == 0

    def unlock(self) -> None:
        """pyOCD's own target has done it by now, because of its option auto_unlock."""

    def feed_watchdog(self) -> None:
        self._target.write32(self._WDT_RR0, self._WDT_RELOAD)


class Stm32f4Port(DebugPort):
    _DBGMCU_IDCODE, _DEV_ID = 0xE004_2000, 0xFFF
    _FLASH_OPTKEYR, _FLASH_SR, _FLASH_OPTCR = 0x4002_3C08, 0x4002_3C0C, 0x4002_3C14
    _OPTION_KEYS = (0x0819_2A3B, 0x4C5D_6E7F)
    _RDP, _RDP_OPEN, _OPTLOCK, _OPTSTRT, _BSY = 0xFF00, 0xAA00, 1 << 0, 1 << 1, 1 << 16

    def chip_id(self) -> int | None:
        return (self._read(self._DBGMCU_IDCODE) or 0) & self._DEV_ID or None

    def is_locked(self) -> bool:
        if self.chip_id() is None:
            return False
        return self._target.read32(self._FLASH_OPTCR) & self._RDP != self._RDP_OPEN

    def unlock(self) -> None:
        target = self._target
        for key in self._OPTION_KEYS:
            target.write32(self._FLASH_OPTKEYR, key)
        options = target.read32(self._FLASH_OPTCR) & ~(self._RDP | self._OPTLOCK) | self._RDP_OPEN
        target.write32(self._FLASH_OPTCR, options)
        target.write32(self._FLASH_OPTCR, options | self._OPTSTRT)
        with Timeout(_ERASE_SECONDS, sleeptime=0.05) as timeout:
            while timeout.check():
                if not target.read32(self._FLASH_SR) & self._BSY:
                    target.write32(self._FLASH_OPTCR, options | self._OPTLOCK)
                    return
        raise ToolError("the chip did not finish erasing; switch it off and on, and flash again")

    def feed_watchdog(self) -> None:
        """A reset stops it."""


DEBUG_PORTS: dict[str, type[DebugPort]] = {"nrf52": Nrf52Port, "stm32f4": Stm32f4Port}
