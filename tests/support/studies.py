"""Small simulated recordings, and study files on them."""

import numpy as np

from support.writers import tuned

BIN_SECONDS = 0.05
NAMES = np.array([f"e{channel}" for channel in range(8)])
THREE_DAYS = "".join(f'[[recordings]]\npath = "day{n}.npz"\nday = {n}\n' for n in range(3))
ONE_DAY = '[[recordings]]\npath = "day0.npz"\n'


def day_arrays(day=0, bins=400):
    """The days follow each other in one simulation, so their channels are tuned alike."""
    counts, movement = (x[day * bins : (day + 1) * bins] for x in tuned(3 * bins, 8, BIN_SECONDS))
    return {
        "counts": counts,
        "kinematics": movement,
        "bin_seconds": BIN_SECONDS,
        "channel_names": NAMES,
        "trial": np.arange(bins) // 30,
        "simulated": True,
    }


def write_study(folder, text):
    """With three days of recordings beside it."""
    folder.mkdir(exist_ok=True)
    for day in range(3):
        np.savez(folder / f"day{day}.npz", **day_arrays(day))
    (folder / "study.toml").write_text(text, "utf-8")
    return folder / "study.toml"


def cached_models(result):
    return sorted(path.read_bytes() for path in (result.folder / "cache").glob("*.ebmi"))
