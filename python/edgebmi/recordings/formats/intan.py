"""Intan .rhd and .rhs: one file, a folder of them, or a folder with info.rhd."""

import mmap
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio import IntanRawIO
from numpy.typing import NDArray

from edgebmi.errors import InputError
from edgebmi.recordings.contents import Contents, Series
from edgebmi.recordings.damage import reading
from edgebmi.recordings.formats import rigs
from edgebmi.recordings.frames import FileFrames, Joined
from edgebmi.recordings.names import natural_key
from edgebmi.recordings.options import Options


class _Reader(IntanRawIO):
    """neo maps the whole file, and every page that it has read would stay in memory."""

    def _assert_timestamp_continuity(self) -> None:
        """Left to `sample_numbers`, a chunk at a time; a jump becomes a pause."""

    def get_analogsignal_chunk(self, *arguments: Any, **keywords: Any) -> NDArray[Any]:
        return self._copy_and_release(super().get_analogsignal_chunk(*arguments, **keywords))

    def sample_numbers(self, start: int, stop: int) -> NDArray[Any]:
        stored = self._raw_data["timestamp"]
        stored = stored[0] if isinstance(stored, list) else stored
        block = stored.size // len(stored)
        blocks = stored[start // block : -(-stop // block)].ravel()
        return self._copy_and_release(blocks[start % block :][: stop - start])

    def _copy_and_release(self, values: NDArray[Any]) -> NDArray[Any]:
        copy, data = np.array(values), self._raw_data
        for entry in data.values() if isinstance(data, dict) else [data]:
            for mapped in entry if isinstance(entry, list) else [entry]:
                if isinstance(mapped.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
                    mapped.base.madvise(mmap.MADV_DONTNEED)
        return copy


def read(path: Path, options: Options) -> Contents:
    files = [*path.glob("info.rh[ds]")][:1] or [*path.glob("*.rh[ds]")] or [path]
    files.sort(key=lambda file: natural_key(file.name))
    each_file = []
    for file in files:
        with reading(file):
            each_file.append(_streams(file if len(files) > 1 else path, file))
        if [*map(_layout, each_file[-1])] != [*map(_layout, each_file[0])]:
            raise InputError(
                f"{file} has other channels or rates than {files[0]}; "
                "name one file, or give each session a folder"
            )
    return Contents([_joined(parts) for parts in zip(*each_file, strict=True)])


def _layout(series: Series) -> object:
    return series.name, series.columns, series.rate_hz, np.ravel(series.gain).tolist()


def _joined(parts: Sequence[Series]) -> Series:
    """The recorder starts a new file every few minutes, and its sample numbers run on."""
    spans = [span for part in parts if part.clock for span in part.clock.spans]
    clock = rigs.clock_of_spans(parts[0].rate_hz or 1, spans)
    return replace(parts[0], frames=Joined([part.frames for part in parts]), clock=clock)


def _streams(path: Path, file: Path) -> list[Series]:
    rigs.require_lower_case(file)
    reader = _Reader(str(file.absolute()))
    reader.parse_header()
    count = len(reader.header["signal_streams"])
    found = [rigs.neo_series(path, reader, stream)[0] for stream in range(count)]
    fastest = max(found, key=lambda series: series.frames.shape[0])
    samples, rate_hz = fastest.frames.shape[0], fastest.rate_hz or 1
    numbers = FileFrames(path, (samples, 1), np.dtype(np.int32), reader.sample_numbers)
    spans = rigs.spans_of_sample_numbers(path, numbers, rate_hz)

    streams = []
    for series in found:
        share = series.frames.shape[0] / samples  # the auxiliary inputs are sampled less often
        own = [replace(span, frames=round(span.frames * share)) for span in spans]
        if sum(span.frames for span in own) == series.frames.shape[0]:
            series = replace(series, clock=rigs.clock_of_spans(series.rate_hz or 1, own))
        amplifier = series.name.endswith("amplifier channel") and "DC" not in series.name
        streams.append(replace(series, role="raw" if amplifier else "auxiliary"))
    return streams
