"""Small pieces of C text."""

import re
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_VALUES_A_LINE = 16


class Definitions:
    """Constant arrays and functions. Each has a name of its own and is defined once."""

    def __init__(self) -> None:
        self.arrays: list[str] = []
        self.functions: list[str] = []
        self._names: dict[object, str] = {}

    def array(self, name: str, values: NDArray[Any], *, aligned: bool = False) -> str:
        """An expression for the array. The union is C99's way to align it to a word."""
        name, is_new = self._claim(name, (values.dtype, values.tobytes(), aligned))
        member = f"{values.dtype}_t {'at' if aligned else name}[{values.size}]"
        if is_new and aligned:
            head = f"static const union {{ {member}; int32_t aligned; }} {name}"
            self.arrays.append(f"{head} = {{{{\n{_lines(values)}\n}}}};")
        elif is_new:
            self.arrays.append(f"static const {member} = {{\n{_lines(values)}\n}};")
        return f"{name}.at" if aligned else name

    def function(self, name: str, parameters: Iterable[str], body: str, key: object) -> str:
        """The name of the function; those of equal `key` are one."""
        name, is_new = self._claim(name, key)
        if is_new:
            head = wrap(f"EBMI_LAYER void {name}", parameters)
            self.functions.append(f"{head}\n{{\n{textwrap.indent(body, '    ')}\n}}")
        return name

    def _claim(self, name: str, key: object) -> tuple[str, bool]:
        if key in self._names:
            return self._names[key], False
        while name in self._names.values():
            name += "_"
        self._names[key] = name
        return name, True


def wrap(function: str, arguments: Iterable[str]) -> str:
    """function(arguments), with an argument on each line if one line would be long."""
    listed = list(arguments)
    line = f"{function}({', '.join(listed)})"
    return line if len(line) <= 95 else f"{function}(\n    " + ",\n    ".join(listed) + ")"


def comment_text(text: str) -> str:
    """A user's text, without anything that could end a comment or form a trigraph."""
    return re.sub(r"[^A-Za-z0-9 /^._%+-]", "_", text)


def string_literal(text: str) -> str:
    """A user's text as UTF-8, with all but the plainest bytes in octal."""
    plain = re.sub(rb"[^A-Za-z0-9 ()._+-]", lambda byte: b"\\%03o" % ord(byte[0]), text.encode())
    return f'"{plain.decode()}"'


def _lines(values: NDArray[Any]) -> str:
    # C has no literal for the most negative int32.
    texts = ["INT32_MIN" if x == -(2**31) else str(x) for x in np.ravel(values).tolist()]
    starts = range(0, len(texts), _VALUES_A_LINE)
    return "\n".join("    " + ", ".join(texts[i : i + _VALUES_A_LINE]) + "," for i in starts)
