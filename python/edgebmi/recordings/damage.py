"""Turn whatever a library raises on a broken file into one line."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from edgebmi.errors import EdgebmiError, InputError
from edgebmi.files import PathLike
from edgebmi.progress import printable


def damaged(path: PathLike, cause: str) -> InputError:
    return InputError(f"{path} is cut off or damaged ({cause}); copy or save it again")


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """The libraries raise nearly every type on bad bytes, and warn of options that we set."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", module=r"(neo|scipy|h5py|numpy)\b")
            yield
    except (EdgebmiError, MemoryError):
        raise
    except (PermissionError, FileNotFoundError) as error:
        name, cause = error.filename or path, error.strerror or error
        raise InputError(f"cannot read {name}: {cause}; check the path") from error
    except Exception as error:
        cause = printable(" ".join(str(error).split())[:160] or type(error).__name__)
        raise InputError(
            f"{path} cannot be read ({cause}): it is cut off or damaged, or else of a layout that "
            "edgebmi does not know; copy it again, or convert it"
        ) from error
