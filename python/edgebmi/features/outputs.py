"""Keep each output's meaning from one recording to the next."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edgebmi import progress
from edgebmi.errors import InputError
from edgebmi.metrics import Floats
from edgebmi.recordings.names import folded, listed
from edgebmi.recordings.recording import Recording

# In the correlation of the outputs that would change.
_GOOD_FIT, _FAR_BETTER = 0.4, 0.3


def with_outputs(recording: Recording, names: Sequence[str], owner: str = "the model") -> Recording:
    """Its behaviour in the order of `names`, which are empty where `owner` has none."""
    if recording.kinematics is None:
        return recording
    own, outputs = recording.kinematics_names, recording.kinematics.shape[1]
    columns = {folded(name): column for column, name in enumerate(own)}
    found = [columns.get(folded(name)) for name in names]
    if places := [column for column in found if column is not None and None not in found]:
        if places != list(range(outputs)):
            progress.note(f"Taking {listed(names)} from {recording.name}, as {owner} has them")
        kinematics = recording.kinematics[:, places]
        return replace(recording, kinematics=kinematics, kinematics_names=tuple(names))
    if outputs != len(names):
        raise InputError(
            f"the behaviour in {recording.name} has {outputs} outputs, but {owner} "
            f"has {len(names)}; use a recording of the same task"
        )
    if own and all(names):
        differ = f"{recording.name} has the outputs {listed(own)}, but {owner} has {listed(names)}"
        if any(column not in (None, place) for place, column in enumerate(found)):
            raise InputError(f"{differ}; choose and order them with --behaviour")
        progress.warn(f"{differ}; they are taken in that order")
    return replace(recording, kinematics_names=own or tuple(filter(None, names)))


def with_same_outputs(days: Sequence[Recording]) -> list[Recording]:
    """Each with its behaviour in the order of the day before."""
    matched = [days[0]]
    for day in days[1:]:
        last = matched[-1]
        if len({day.kinematics_unit, last.kinematics_unit} - {""}) > 1:
            raise InputError(
                f"the behaviour in {day.name} is in {day.kinematics_unit}, but that in {last.name} "
                f"in {last.kinematics_unit}; store both in one unit"
            )
        outputs = 0 if last.kinematics is None else last.kinematics.shape[1]
        names = last.kinematics_names or ("",) * outputs
        matched.append(with_outputs(day, names, last.name) if names else day)
    return matched


def warn_of_constant_outputs(recording: Recording, *parts: Floats) -> None:
    """`parts` hold the behaviour that is scored."""
    constant = np.any([np.ptp(part, axis=0) == 0 for part in parts], axis=0)
    names = recording.kinematics_names or [f"output {n}" for n in range(len(constant))]
    if constant.any() and not constant.all():
        progress.warn(
            f"{listed(names[at] for at in np.flatnonzero(constant))} of {recording.name} never "
            "changes where it is scored, and is left out of the mean R²"
        )


def warn_of_exchanged_outputs(name: str, true: Floats, decoded: Floats) -> None:
    """If another order or sign of the recording's outputs would fit what was decoded far better."""
    from scipy.optimize import linear_sum_assignment  # its import takes a second

    left, right = (each - each.mean(axis=0) for each in (decoded, true))
    scale = np.outer(np.linalg.norm(left, axis=0), np.linalg.norm(right, axis=0))
    fits = np.divide(left.T @ right, scale, out=np.zeros_like(scale), where=scale > 0)
    outputs, columns = linear_sum_assignment(np.abs(fits), maximize=True)
    best = fits[outputs, columns]
    changed = (outputs != columns) | (best < 0)
    if not changed.any():
        return
    before, after = fits.diagonal()[changed].mean(), np.abs(best[changed]).mean()
    if after >= max(_GOOD_FIT, before + _FAR_BETTER):
        moves = (
            f"output {output} follows {'minus ' * int(best[output] < 0)}column {columns[output]}"
            for output in outputs[changed]
        )
        progress.warn(
            f"the outputs in {name} seem exchanged or negated: the model's {listed(moves)} "
            f"(correlation {after:.2f}, and {before:.2f} as they are); check the file's behaviour"
        )
