"""Element-wise operations fused into one loop, with their inner values in registers."""

import textwrap

import numpy as np

from edgebmi.export.c.kernels import padded
from edgebmi.export.c.memory import Memory, Pointer
from edgebmi.export.c.plan import Call, Plan
from edgebmi.export.c.text import Definitions
from edgebmi.program.ops import (
    INPUT,
    Add,
    Blend,
    Lookup,
    Multiply,
    Op,
    Relu,
    Rescale,
    Slice,
    WindowSum,
)
from edgebmi.program.ranges import Bounds

_UNROLL = 4


class Loop:
    """Names are kept as numbered blanks, so loops that differ only in names share a function."""

    def __init__(
        self,
        call: Call,
        plan: Plan,
        memory: Memory,
        bounds: dict[str, Bounds],
        definitions: Definitions,
    ) -> None:
        self._call, self._plan, self._memory, self._definitions = call, plan, memory, definitions
        self._names: list[str] = []
        self._parameters: dict[str, str] = {}  # declaration -> argument
        self._statements: list[str] = []
        self._stores: list[str] = []
        for op in call:
            value = self._expression(op, [self._read(*operand) for operand in plan.operands(op)])
            if bounds[op.name].can_saturate and not self._readers_clamp(op):
                value = f"ebmi_saturate({value})"
            local = self._blank(f"v_{op.name}")
            self._statements.append(f"const int32_t {local} = {value};")
            if op.name in plan.stored:
                self._store(f"out_{op.name}", memory.pointer(op.name), local, self._copies(op))

    def define(self, *, unrolled: bool) -> tuple[str, list[str]]:
        """The function's name, and the arguments of this call."""
        width = self._plan.widths[self._call[0].name]
        inner = textwrap.indent("\n".join(self._statements + self._stores), "    ")
        body = f"for (int i = 0; i < {width}; i++) {{{{\n{inner}\n}}}}"
        body = f"EBMI_UNROLL({_UNROLL})\n{body}" if unrolled else body
        function = self._definitions.function(
            f"loop_{self._call[-1].name}",
            [parameter.format(*self._names) for parameter in self._parameters],
            body.format(*self._names),
            key=(body, *self._parameters),
        )
        return function, list(self._parameters.values())

    def _expression(self, op: Op, x: list[str]) -> str:
        match op:
            case Slice():
                return x[0]
            case Relu():
                return f"EBMI_UNSIGNED({x[0]}, 15)"
            case Add():
                return f"(int32_t){x[0]} + {x[1]}"
            case Multiply():
                return f"ebmi_round((int32_t){x[0]} * {x[1]}, {op.shift})"
            case Blend():
                return f"ebmi_blend({', '.join(x)})"
            case Lookup():
                table = self._definitions.array(f"table_{op.table.name}", op.table.values)
                macro = "EBMI_LOOK_UP_SIGNED" if op.table.signed else "EBMI_LOOK_UP_UNSIGNED"
                return f"{macro}({table}, {op.table.index_bits}, {op.table.shift}, {x[0]})"
            case Rescale():
                offset = self._definitions.array(f"offset_{op.name}", op.offset)
                gain = self._definitions.array(f"gain_{op.name}", op.gain)
                mean = f"ebmi_round({x[0]}, {op.shift})" if op.shift else x[0]
                return f"ebmi_rescale({mean}, {offset}[i], {gain}[i])"
            case WindowSum():
                return self._slide(op, x[0])
        raise AssertionError(f"{op.kind} is not element-wise")

    def _slide(self, op: WindowSum, newest: str) -> str:
        window, total = self._memory.windows[op.name], self._blank(f"total_{op.name}")
        terms, stride = window.terms, padded(self._plan.widths[op.name])
        if window.sums:
            oldest_slot = Pointer(terms.type, f"{terms.expression} + {window.head} * {stride}")
            sums = self._store(f"sums_{op.name}", window.sums, total)
            oldest = self._store(f"oldest_{op.name}", oldest_slot, newest, copies=True)
            self._statements.append(f"const int32_t {total} = {sums}[i] - {oldest}[i] + {newest};")
        else:
            assert op.taps is not None
            # Laid out twice and backwards, the taps line up with the slots at any head.
            twice = self._definitions.array(f"taps_{op.name}", np.tile(op.taps[::-1], 2))
            ring, head = self._blank(f"terms_{op.name}"), self._blank(f"head_{op.name}")
            self._parameters[f"{terms.type} *restrict {ring}"] = terms.expression
            self._parameters[f"int32_t {head}"] = window.head
            taps = f"{twice} + {op.steps - 1} - {head}"
            weigh = f"ebmi_weigh_{terms.type[:-2]}({ring} + i, {stride}, {taps}, {op.steps})"
            slot = f"((volatile {terms.type} *){ring})[{head} * {stride} + i]"
            self._statements.append(f"{slot} = ({terms.type}){newest};")
            self._statements.append(f"const int32_t {total} = {weigh};")
        return f"ebmi_round({total}, {op.shift})"

    def _readers_clamp(self, op: Op) -> bool:
        """Whether only tables read it whose ends lie within 16 bits: their clamp is enough."""
        readers = [other for other in self._call if (op.name, 0) in self._plan.operands(other)]
        return op.name not in self._plan.stored and all(
            isinstance(reader, Lookup)
            and reader.table.index_bits + reader.table.shift <= 15 + reader.table.signed
            for reader in readers
        )

    def _read(self, name: str, start: int) -> str:
        if any(op.name == name for op in self._call):
            return self._blank(f"v_{name}")
        pointer, array = self._memory.pointer(name), self._blank(f"in_{name}")
        self._parameters[f"const {pointer.type} *restrict {array}"] = pointer.expression
        return f"{array}[i + {start}]" if start else f"{array}[i]"

    def _copies(self, op: Op) -> bool:
        widens = op.sources == (INPUT,) and self._memory.pointer(INPUT).type == "uint8_t"
        return not widens and (
            isinstance(op, Slice) or (isinstance(op, Blend) and op.kept == op.new)
        )

    def _store(self, name: str, pointer: Pointer, value: str, copies: bool = False) -> str:
        """Volatile keeps a compiler from calling memcpy for a store that only `copies`."""
        array, kind = self._blank(name), "volatile " * copies + pointer.type
        self._parameters[f"{kind} *restrict {array}"] = pointer.expression
        self._stores.append(f"{array}[i] = ({pointer.type}){value};")
        return array

    def _blank(self, name: str) -> str:
        if name not in self._names:
            self._names.append(name)
        return f"{{{self._names.index(name)}}}"
