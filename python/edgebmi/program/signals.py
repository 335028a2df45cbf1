"""What a model remembers of each signal that it reads; docs/signals.md describes them."""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from edgebmi.program.arithmetic import INT32_MAX
from edgebmi.program.record import Int32Vector, Record

HIGH_PASS_HZ = 300.0
SPIKING_BAND_HZ = (300.0, 1000.0)
OFFSET_SECONDS = 0.032  # the time constant with which band power follows a channel's offset
LOW_PASS_GAIN = 1 - math.exp(-2 * math.pi * 12 / 1000)

# Fractional bits along the integer chains; the kernels in csrc/ use the same.
FEATURE_BITS = 7
LEVEL_BITS = 16
MEAN_GAIN_BITS = 34
LOW_PASS_BITS = 32
ENVELOPE_BITS = 11
LMP_GAIN_BITS = 30
SBP_BITS = 10
BAND_BITS = 8
FEEDBACK_BITS = 30

# An amplitude is counted in sixteenths of its channel's threshold, up to 32 thresholds.
AMPLITUDE_STEPS, MAX_AMPLITUDE = 16, 511
POWER_SHIFTS = (-FEATURE_BITS, 0, 7)  # keep the sums of each power within a feature's range
MIN_THRESHOLD, IGNORED = 4 * AMPLITUDE_STEPS, INT32_MAX

PositiveInt32 = Annotated[int, Field(gt=0, lt=2**31)]
Int32 = Annotated[int, Field(ge=-(2**31), lt=2**31)]


class _Signal(Record):
    on_chip: ClassVar[bool] = False

    @property
    def columns_a_channel(self) -> int:
        return 1


class Esa(_Signal):
    kind: Literal["esa"] = "esa"
    level_gain: Annotated[int, Field(gt=0, lt=2**15)]
    # For a millisecond of floor(rate) frames, and for one of a frame more.
    mean_gains: tuple[PositiveInt32, PositiveInt32]
    low_pass_gain: PositiveInt32

    on_chip: ClassVar[bool] = True

    @classmethod
    def design(cls, rate_hz: float, short_ms_frames: int) -> Self:
        # The Butterworth high-pass is gain * (x - level), where the level follows x.
        warped = math.tan(math.pi * HIGH_PASS_HZ / rate_hz)
        gain = 1 / (1 + warped)
        short, long = (round(gain / (short_ms_frames + n) * 2**MEAN_GAIN_BITS) for n in (0, 1))
        return cls(
            level_gain=int(2 * warped * gain * 2**LEVEL_BITS) | 1,
            mean_gains=(short, long),
            low_pass_gain=round(LOW_PASS_GAIN * 2**LOW_PASS_BITS),
        )

    @model_validator(mode="after")
    def _gain_has_an_inverse(self) -> Self:
        if self.level_gain % 2 == 0:
            raise ValueError("level_gain must be odd: the SIMD kernel divides by it modulo 2**32")
        return self


class Lmp(_Signal):
    kind: Literal["lmp"] = "lmp"

    on_chip: ClassVar[bool] = True

    @staticmethod
    def mean_gain(frames: int) -> int:
        return (2**LMP_GAIN_BITS + frames // 2) // frames


class Sbp(_Signal):
    """Spiking-band power, of frames that the amplifier has limited to `band_hz`."""

    kind: Literal["sbp"] = "sbp"
    band_hz: tuple[Annotated[float, Field(gt=0)], Annotated[float, Field(gt=0)]]
    offset_gain: Annotated[int, Field(gt=0, le=2**11)]  # times a step's frames, it stays below one

    on_chip: ClassVar[bool] = True

    @classmethod
    def design(cls, rate_hz: float) -> Self:
        gain = round(2**LEVEL_BITS / (OFFSET_SECONDS * rate_hz))
        return cls(band_hz=SPIKING_BAND_HZ, offset_gain=gain)

    @staticmethod
    def mean_gain(frames: int) -> int:
        return (2**SBP_BITS + frames // 2) // frames


class Mua(_Signal):
    """A detector. Its columns are the counts if `counts`, then the sums of amplitude to `powers`.

    Each of its two sections is y = x - x2 + a y1 + b y2, with (a, b) in `feedback`. Their output
    times `gain` is the band-passed signal in counts; `thresholds` are in that output's unit.
    """

    kind: Literal["mua"] = "mua"
    feedback: tuple[tuple[Int32, Int32], tuple[Int32, Int32]]
    gain: Annotated[float, Field(gt=0)]
    thresholds: Int32Vector
    dead_frames: Annotated[int, Field(ge=2, le=1000)]
    counts: bool
    powers: Annotated[int, Field(ge=0, le=len(POWER_SHIFTS))]

    on_chip: ClassVar[bool] = True

    @property
    def columns_a_channel(self) -> int:
        return self.counts + self.powers

    @property
    def exponents(self) -> range:
        """The power of the amplitude that each column sums; a count is the power zero."""
        return range(1 - self.counts, 1 + self.powers)

    @property
    def reciprocals(self) -> NDArray[np.int32]:
        """An amplitude times this, >> 32, is that amplitude in sixteenths of the threshold."""
        return ((AMPLITUDE_STEPS << 32) // self.thresholds.astype(np.int64)).astype(np.int32)

    @model_validator(mode="after")
    def _cannot_overflow(self) -> Self:
        if self.thresholds.min() < MIN_THRESHOLD or not self.columns_a_channel:
            raise ValueError(f"a detector needs a column, and thresholds from {MIN_THRESHOLD} up")
        response = [1.0] + [0.0] * 2000
        for a, b in np.array(self.feedback) / 2**FEEDBACK_BITS:
            if np.abs(np.roots([1, -a, -b])).max() > 0.99:
                raise ValueError("a section of the band-pass is unstable")
            x, y = [0.0, 0.0, *response], [0.0, 0.0]
            for step in range(2, len(x)):
                y.append(x[step] - x[step - 2] + a * y[-1] + b * y[-2])
            response = y[2:]
            # A quarter of the range leaves room for the sums inside a section, and for rounding.
            if sum(map(abs, response)) * 2 ** (15 + BAND_BITS) > 2**29:
                raise ValueError("the band-pass could overflow")
        return self


class ZeroPhaseEsa(_Signal):
    kind: Literal["esa-zero-phase"] = "esa-zero-phase"


class DespikedEsa(_Signal):
    kind: Literal["esa-despiked"] = "esa-despiked"
    detector: Mua


class SmoothedMua(_Signal):
    kind: Literal["mua-smoothed"] = "mua-smoothed"
    detector: Mua
    bandwidth_seconds: Annotated[float, Field(gt=0, le=10)]


class Rate(_Signal):
    """From counts: their sum over the window, or a rate by one of three estimators."""

    kind: Literal["counts", "binning", "fks", "baks"]


class Waveform(_Signal):
    """From the waveforms that a file stores: a column for each power, from the first."""

    kind: Literal["amplitude", "width", "trough", "peak"]
    statistic: Literal["sum", "moment"]
    powers: Annotated[int, Field(ge=1, le=9)]

    @property
    def columns_a_channel(self) -> int:
        return self.powers


Signal = Esa | Lmp | Sbp | Mua | ZeroPhaseEsa | DespikedEsa | SmoothedMua | Rate | Waveform
