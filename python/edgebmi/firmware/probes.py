"""Choose a debug probe."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from pyocd.core import exceptions
from pyocd.probe.aggregator import DebugProbeAggregator
from pyocd.probe.debug_probe import DebugProbe

from edgebmi.errors import InputError, ToolError
from edgebmi.firmware.boards import Board, Nrf52Board

_UDEV_FIX = "install the udev rules from pyOCD's repository, then plug the probe in again"


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


@contextmanager
def pyocd_warnings() -> Iterator[list[str]]:
    """Collects them. With a handler in place, Python no longer prints them by itself."""
    logger, collector = logging.getLogger("pyocd"), _Collector()
    logger.addHandler(collector)
    try:
        yield collector.messages
    finally:
        logger.removeHandler(collector)


def choose_probe(board: Board, wanted: str | None) -> DebugProbe:
    with pyocd_warnings() as warnings:
        try:
            probes = DebugProbeAggregator.get_all_connected_probes()
        except (exceptions.Error, OSError) as error:
            raise probe_failure(error) from error
    matching = [probe for probe in probes if (wanted or "").lower() in probe.unique_id.lower()]
    matching = [probe for probe in matching if probe.unique_id == wanted] or matching
    if len(matching) == 1:
        return matching[0]
    # pyOCD leaves out a probe that it may not open, and only warns.
    if not matching and any("udev" in warning for warning in warnings):
        raise ToolError(f"a debug probe is plugged in, but USB access is denied; {_UDEV_FIX}")
    if not probes:
        driver = ", and install SEGGER's J-Link software" if isinstance(board, Nrf52Board) else ""
        raise ToolError(
            f"no debug probe was found; plug the board in by its debugger's USB socket{driver}. "
            "With no board, use `edgebmi stream --emulate BOARD`"
        )
    choices = " or ".join(f"--probe {p.unique_id} ({p.description})" for p in matching or probes)
    cause = "several debug probes are plugged in" if matching else f"no probe has the ID {wanted!r}"
    raise InputError(f"{cause}; choose {choices}")


def probe_failure(error: Exception) -> ToolError:
    if isinstance(error, PermissionError) or "access denied" in str(error).lower():
        return ToolError(f"USB access to the debug probe is denied; {_UDEV_FIX}")
    return ToolError(
        f"pyOCD failed: {str(error) or type(error).__name__}; check the board's power and "
        "cable, close other debuggers, and flash again"
    )
