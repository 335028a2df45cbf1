"""Integer features of raw signal on the host, by the very kernels that are exported."""

import tempfile
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgebmi import resources
from edgebmi.program.front_end import Raw
from edgebmi.program.signals import Esa, Mua, Sbp, Signal
from edgebmi.targets.host import Library, load_library

_DECLARATIONS = """
size_t state_size(void);
void reset(void *state);
size_t push(void *state, const int16_t *frames, size_t count, int32_t *features);
"""
_STATE_WORDS = {"esa": (3, 1), "lmp": (2, 0), "mua": (9, 0)}  # for each channel, and besides
_CLOCK_WORDS = 3


def kernel_macros(raw: Raw) -> str:
    """What csrc/ebmi-raw.h or ebmi-sbp.h needs defined before it is included."""
    macros: dict[str, object] = {
        "RAW_CHANNELS": raw.channels,
        "RAW_FEATURES": raw.width,
        "RAW_CLOCK_FRAMES": raw.clock_frames,
        "RAW_CLOCK_MS": raw.clock_ms,
    }
    if raw.masked:
        macros["RAW_MASKED"] = ", ".join(map(str, raw.masked))
        macros["RAW_AVERAGED"] = raw.channels - len(raw.masked)
    for signal, columns in raw.columns():
        own = {"AT": columns.start} | _coefficients(signal)
        macros |= {f"{signal.kind.upper()}_{name}": value for name, value in own.items()}
    return "\n".join(f"#define EBMI_{name} {value}" for name, value in macros.items())


def state_words(raw: Raw) -> int:
    """The size of `ebmi_raw`; each export asserts it."""
    if raw.band_power:  # two words a channel, the frames of a step, and its clock
        return 2 * raw.channels + (raw.frames_for(1) * raw.channels + 1) // 2 + 2
    sizes = (_STATE_WORDS[signal.kind] for signal in raw.signals)
    return sum(each * raw.channels + besides for each, besides in sizes) + raw.width + _CLOCK_WORDS


def compiled_features(raw: Raw, chunks: Iterable[NDArray[np.int16]]) -> Iterator[NDArray[np.int32]]:
    library = _library(kernel_macros(raw))
    state = library.allocate(library.call("state_size"))
    library.call("reset", state)
    for chunk in chunks:
        features = np.empty((raw.steps_in(len(chunk)) + 1, raw.width), np.int32)
        frames = np.ascontiguousarray(chunk, np.int16)
        yield features[: library.call("push", state, frames, len(frames), features)]


def _coefficients(signal: Signal) -> dict[str, object]:
    match signal:
        case Esa():
            return {
                "LEVEL_GAIN": signal.level_gain,
                "LEVEL_GAIN_INVERSE": pow(signal.level_gain, -1, 2**32),
                "SHORT_MEAN_GAIN": signal.mean_gains[0],
                "LONG_MEAN_GAIN": signal.mean_gains[1],
                "LOW_PASS_GAIN": signal.low_pass_gain,
            }
        case Sbp():
            return {"OFFSET_GAIN": signal.offset_gain}
        case Mua(feedback=((a1, b1), (a2, b2))):
            return {
                "A1": a1,
                "B1": b1,
                "A2": a2,
                "B2": b2,
                "DEAD_FRAMES": signal.dead_frames,
                "COUNTS": int(signal.counts),
                "POWERS": signal.powers,
                "THRESHOLDS": ", ".join(map(str, signal.thresholds)),
                "RECIPROCALS": ", ".join(map(str, signal.reciprocals)),
            }
    return {}


@lru_cache(maxsize=8)
def _library(macros: str) -> Library:
    with tempfile.TemporaryDirectory(prefix="edgebmi-") as folder:
        header = Path(folder) / "macros.h"
        header.write_text(macros + "\n")
        flags = ["-O3", f"-I{resources.KERNELS}", "-include", str(header)]
        return load_library(
            [resources.KERNELS / "harness" / "raw-features.c"], _DECLARATIONS, flags
        )
