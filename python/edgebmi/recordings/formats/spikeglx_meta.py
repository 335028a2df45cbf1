"""A SpikeGLX header. Only the channel count and the rate must be there; neo would want far more."""

import re
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgebmi.errors import InputError
from edgebmi.recordings.damage import damaged
from edgebmi.recordings.limits import check_channels

_STREAM = re.compile(r"\.(imec\d*\.(?:ap|lf)|nidq|obx\d*)(?:\.obx)?\.(?:bin|meta)$")
_GROUPS = {
    "snsApLfSy": ("AP", "LF", "SY"),
    "snsMnMaXaDw": ("MN", "MA", "XA", "XD"),
    "snsXaDwSy": ("XA", "XD", "SY"),
}
_FIXED_GAINS = {21: 80, 24: 80, 2003: 100, 2013: 100}  # of Neuropixels 2.0, by imDatPrb_type


class Meta:
    def __init__(self, path: Path) -> None:
        lines = path.read_bytes().decode("latin-1").splitlines()
        pairs = (line.partition("=") for line in lines)
        self.path, self._values = path, {key.strip("~ "): text.strip() for key, _, text in pairs}

    def number(self, key: str, default: float | None = None) -> float:
        if default is None and not self._values.get(key):
            raise InputError(
                f"{self.path} does not state {key}; add it, or read the .bin as flat int16 "
                "with --channel-count and --rate"
            )
        return float(self._values.get(key) or default or 0)

    @property
    def stream(self) -> str:
        found = _STREAM.search(self._values.get("fileName", "")) or _STREAM.search(self.path.name)
        return found[1] if found else self._values.get("typeThis", "signal")

    @property
    def rate_hz(self) -> float:
        return self.number(f"{self._device}SampRate")

    @cached_property
    def channels(self) -> tuple[str, ...]:
        check_channels(str(self.path), count := int(self.number("nSavedChans")))
        names = [entry.partition(";")[0] for entry in self._table("snsChanMap")]
        if len(names) != count:
            key = next((key for key in _GROUPS if key in self._values), "snsApLfSy")
            sizes = [*map(int, self._values.get(key, f"{count},0,0").split(","))]
            if sum(sizes) != count or min(sizes) < 0 or count < 1:
                raise damaged(self.path, f"{key} does not add up to its {count} channels")
            groups = zip(_GROUPS[key], sizes, strict=True)
            names = [f"{group}{number}" for group, size in groups for number in range(size)]
        return tuple(names)

    def gains(self) -> tuple[NDArray[np.float64], str] | None:
        """What a count is in each channel, and the unit."""
        amplified = np.array([self._amplification(name) for name in self.channels])
        device, reach = self._device, self.number(f"{self._device}AiRangeMax", 0)
        if not reach or not amplified.all():
            return None
        largest = 32768 if device != "im" else 8192 if self._fixed_gain else 512
        volts = reach / self.number(f"{device}MaxInt", largest) / amplified
        return (volts * 1e6, "uV") if device == "im" else (volts, "V")

    def _amplification(self, channel: str) -> float:
        """Zero where the header does not tell."""
        if (group := channel[:2]) in ("MN", "MA"):
            return self.number(f"ni{group}Gain", 0)
        if group not in ("AP", "LF"):
            return 1
        table, number = self._probe_table, int(channel[2:])
        # Neuropixels 1.0 has a gain for each channel, in rows of six; phase 3A in rows of five.
        width = 6 if "imDatPrb_type" in self._values else 5
        if number < len(table) and len(table[number]) >= width:
            return float(table[number][3 if group == "AP" else 4])
        return self.number(f"imChan0{group.lower()}Gain", self._fixed_gain)

    @cached_property
    def _probe_table(self) -> list[list[str]]:
        return [entry.split() for entry in self._table("imroTbl")]

    @property
    def _fixed_gain(self) -> int:
        return _FIXED_GAINS.get(int(self.number("imDatPrb_type", 0)), 0)

    @property
    def _device(self) -> str:
        return next((each for each in ("ni", "ob") if f"{each}SampRate" in self._values), "im")

    def _table(self, key: str) -> list[str]:
        """Without its first entry, which describes the table."""
        return re.findall(r"\(([^()]*)\)", self._values.get(key, ""))[1:]
