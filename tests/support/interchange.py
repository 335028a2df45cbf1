"""What the tests of the ONNX and TFLite exports and of the streaming decoder share."""

import subprocess
import sys

import numpy as np

from support.environment import ROOT

RECIPES = ["gru", "qrnn", "aegru", "qrnn-400", "lstm", "srnn", "mrnn"]
RECIPES += ["wiener", "wiener-cascade", "kalman"]


def manual_example(word):
    """The one block of Python in docs/interchange.md that holds this word."""
    blocks = (ROOT / "docs" / "interchange.md").read_text("utf-8").split("```python\n")[1:]
    (code,) = [code for code in (block.split("```")[0] for block in blocks) if word in code]
    return code


def printed_rows(code, folder, *, without, python=(sys.executable,)):
    """Runs the code where the module `without` cannot be imported; it prints a row a line."""
    setting = f"import sys, numpy; sys.modules[{without!r}] = None\n"
    setting += "numpy.set_printoptions(floatmode='unique')\n"
    printed = subprocess.check_output([*python, "-c", setting + code], cwd=folder, text=True)
    return np.array([line.strip("[]").split() for line in printed.splitlines()], float)


def short_counts(counts_file, folder, bins=300):
    """Writes the manual's counts.npz."""
    path = folder / "counts.npz"
    np.savez(path, counts=np.load(counts_file)["counts"][:bins], bin_seconds=0.004)
    return path
