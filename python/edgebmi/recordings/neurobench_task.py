"""The bins, labels and splits of NeuroBench's primate reaching task."""

import numpy as np

from edgebmi.errors import InputError
from edgebmi.recordings.bins import arrange_units
from edgebmi.recordings.clock import Span
from edgebmi.recordings.contents import Contents, Spikes
from edgebmi.recordings.frames import ArrayFrames, read_all
from edgebmi.recordings.limits import check_array_size, check_seconds
from edgebmi.recordings.options import Options, flag
from edgebmi.recordings.recording import Recording

_BIN_SECONDS = 0.004
_ALLOWED = {"split", "channels", "kind", "stream"}


def neurobench_recording(name: str, contents: Contents, options: Options) -> Recording:
    """As its loader gives them with bin_width=0.004 and train_ratio=0.5."""
    streams = {stream.name: stream for stream in contents.streams}
    spikes, cursor, target = (streams.get(key) for key in ("spikes", "cursor_pos", "target_pos"))
    if not (
        isinstance(spikes, Spikes)
        and cursor
        and target
        and not isinstance(cursor, Spikes)
        and not isinstance(target, Spikes)
        and cursor.stamps
    ):
        raise InputError(
            f"{name} is not a Sabes recording, the only kind that NeuroBench's protocol is defined "
            "for; drop --split neurobench, or get one with `edgebmi fetch neurobench`"
        )
    if fixed := sorted(options.keys() - _ALLOWED):
        raise InputError(f"NeuroBench's protocol fixes bins and labels; drop {flag(fixed[0])}")
    spikes = arrange_units(name, spikes, options)
    times = read_all(name, cursor.stamps)[:, 0]
    check_seconds(name, times[-1] - times[0])
    edges = np.arange(times[0] - _BIN_SECONDS, times[-1], _BIN_SECONDS)
    steps = min(len(times), len(edges))
    check_array_size(f"the counts of {name}", (len(edges), len(spikes.channels)), 1)

    # One bit a channel. Step n holds the bin that ends 4 ms before its label, and step 0 nothing.
    bits = np.zeros((len(edges), len(spikes.channels)), np.uint8)
    for unit in spikes.units:
        bits[1 + np.flatnonzero(np.histogram(unit.times(), edges)[0]), unit.channel] = 1
    labels = np.gradient(read_all(name, cursor.frames).astype(np.float32), axis=0)

    # The loader counts the last row at a target to the next reach.
    moves = np.flatnonzero(np.diff(read_all(name, target.frames), axis=0).any(axis=1))
    reaches = [0, *moves.tolist()]
    training = len(reaches) // 2
    validation = (len(reaches) - training) // 2
    return Recording(
        name=name,
        kind="counts",
        frames=ArrayFrames(bits[:steps]),
        rate_hz=1 / _BIN_SECONDS,
        spans=(Span.at_rate(steps, times[0] - 2 * _BIN_SECONDS, 1 / _BIN_SECONDS),),
        kinematics=labels[:steps].astype(np.float64),
        kinematics_hz=1 / _BIN_SECONDS,
        kinematics_unit="mm/bin",
        channel_names=spikes.channels,
        units=spikes.units,
        fixed_split=(reaches[training], reaches[training + validation]),
    )
