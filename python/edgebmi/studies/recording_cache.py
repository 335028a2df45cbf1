"""A study's recordings: fetched, checked and summed up, once for each way that they are read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from edgebmi.errors import InputError
from edgebmi.features.front_ends import HOLDS, chosen_features, plain_front_end
from edgebmi.features.names import reading_hints
from edgebmi.recordings.digest import content_digest
from edgebmi.recordings.downloads.archives import fetch
from edgebmi.recordings.frames import ArrayFrames
from edgebmi.recordings.recording import Recording
from edgebmi.recordings.views import channel_names
from edgebmi.studies.sources import Reading, Source, read_recording
from edgebmi.studies.splits import Fold, Layout
from edgebmi.studies.study_file import Design, Session, Value
from edgebmi.studies.variants import Variant


@dataclass(frozen=True, eq=False)
class Opened:
    """What planning needs of a recording. It holds no signal, so a study may have many."""

    session: Session
    source: Source
    blank: Recording  # one silent frame of its kind, to check signals against
    layout: Layout | str  # or why it has no behaviour
    _checked: set[Fold] = field(default_factory=set)

    @property
    def simulated(self) -> bool:
        return self.blank.simulated

    @property
    def channels(self) -> tuple[str, ...]:
        return channel_names(self.blank)

    @property
    def default_signal(self) -> str:
        return chosen_features(self.blank, None)

    @property
    def sampling(self) -> str:
        return f"{HOLDS[self.blank.kind]} at {self.blank.rate_hz:.6g} Hz"

    def check(self, fold: Fold) -> None:
        if isinstance(self.layout, str):
            raise InputError(self.layout)
        if fold not in self._checked:
            fold.parts(self.layout)
            self._checked.add(fold)


class RecordingCache:
    """Paths count from `folder`, where the study file lies."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._opened: dict[tuple[str, Reading], Opened] = {}
        self._fetched: dict[tuple[str, bool], Path] = {}

    def open_for(self, session: Session, design: Design, variant: Variant) -> Opened:
        protocol = {"split": "neurobench"} if design.split == "neurobench" else {}
        return self.open(session, variant.recipe.features, variant.read | protocol)

    def open(self, session: Session, signal: str, read: Mapping[str, Value]) -> Opened:
        hints = {key: str(value) for key, value in reading_hints(signal).items()}
        options = {**hints, **session.read, **read}
        if "behaviour_file" in options:
            options["behaviour_file"] = str(self.place(str(options["behaviour_file"])))
        reading = tuple(sorted(options.items()))
        if (key := (session.label, reading)) not in self._opened:
            path = self._path(session, broadband=options.get("kind") == "raw")
            self._opened[key] = _summed_up(session, path, reading)
        plain_front_end(self._opened[key].blank, signal)
        return self._opened[key]

    def place(self, path: str) -> Path:
        return self.folder / Path(path).expanduser()

    def _path(self, session: Session, broadband: bool) -> Path:
        if not session.fetch:
            return self.place(session.path or "")
        if (key := (session.fetch, broadband)) not in self._fetched:
            # The reader finds the other files beside the first.
            self._fetched[key] = fetch(session.fetch, broadband=broadband)[0].absolute()
        return self._fetched[key]


def _summed_up(session: Session, path: Path, reading: Reading) -> Opened:
    recording = read_recording(path, dict(reading))
    try:
        layout: Layout | str = Layout.of(recording)
    except InputError as error:  # a signal can be measured without behaviour
        layout = str(error)
    silence = ArrayFrames(np.zeros((1, recording.channels), recording.frames.dtype))
    blank = replace(
        recording, frames=silence, spans=(), kinematics=None, kinematics_times=None, units=()
    )
    return Opened(session, Source(path, reading, content_digest(recording)), blank, layout)
