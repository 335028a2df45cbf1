"""The members of the state struct, how a reset fills them, and the address of each tensor."""

from dataclasses import dataclass

import numpy as np

from edgebmi.export.c.kernels import padded
from edgebmi.export.c.plan import Plan, past_of
from edgebmi.export.c.text import Definitions
from edgebmi.program.arithmetic import INT16_MAX, INT16_MIN
from edgebmi.program.ops import INPUT, Constant, Delay, State, Track, WindowSum
from edgebmi.program.ranges import Bounds
from edgebmi.program.reference import Reference

_BY_ALIGNMENT = ("int32_t", "int16_t", "uint8_t")


@dataclass(frozen=True)
class Member:
    type: str
    declarator: str
    meaning: str


@dataclass(frozen=True)
class Pointer:
    type: str
    expression: str


@dataclass(frozen=True)
class Window:
    """A ring of terms, whose `head` is the oldest; a window without taps keeps running sums."""

    terms: Pointer
    head: str
    sums: Pointer | None


class Memory:
    """Every int16 array has a multiple of four values and follows the int32s, so it is aligned."""

    def __init__(self, plan: Plan, bounds: dict[str, Bounds], definitions: Definitions) -> None:
        self._plan, self._definitions = plan, definitions
        self._silent = Reference(plan.program).silent
        self._members: list[Member] = []
        self._heads: dict[tuple[str, bool], str] = {}
        self.resets: list[str] = []
        self.advances: list[str] = []
        self.windows: dict[str, Window] = {}
        self.sums = self._add_sums()
        self.lasting = self._add_track(plan.program.track) if plan.program.track else []
        for name in plan.rings:
            self._add_ring(name)
        for op in plan.program.ops:
            if isinstance(op, WindowSum):
                self._add_window(op, bounds[op.name])

    @property
    def members(self) -> list[Member]:
        heads = Member("int32_t", f"head[{len(self._heads) or 1}]", "the newest slot of each ring")
        size = self._plan.scratch_size or 4
        scratch = Member("int16_t", f"scratch[{size}]", "tensors that last for one update")
        members = [heads, scratch, *self._members]
        return sorted(members, key=lambda member: _BY_ALIGNMENT.index(member.type))

    def pointer(self, name: str) -> Pointer:
        if name == INPUT:
            return Pointer(f"{np.dtype(self._plan.program.front_end.sum_type)}_t", "input")
        op = self._plan.ops[name]
        if isinstance(op, Constant):
            expression = self._definitions.array(f"constant_{name}", op.values)
        elif isinstance(op, State | Delay):
            ring, age = past_of(op)
            head, slots = self._heads[ring, False], self._plan.rings[ring].slots
            expression = f"state->ring_{ring}[ebmi_ring_past({head}, {age}, {slots})]"
        elif name in self._plan.rings:
            expression = f"state->ring_{name}[{self._heads[name, False]}]"
        else:
            expression = f"state->scratch + {self._plan.scratch_offsets[name]}"
        return Pointer("int16_t", expression)

    def _add_sums(self) -> str | None:
        """Where features add up between updates, unless each step is one and gives its own."""
        front_end = self._plan.program.front_end
        if front_end.update_steps > 1:
            self._members.append(Member("int32_t", "phase[1]", "steps since the last update"))
        if front_end.band_power:
            return "((ebmi_raw *)state->raw)->features"
        if front_end.update_steps == 1:
            return None
        declarator = f"sums[{padded(front_end.width)}]"
        self._members.append(Member(self.pointer(INPUT).type, declarator, "of their features"))
        return "state->sums"

    def _add_track(self, op: Track) -> list[Member]:
        """Returns the members that outlast a restart."""
        self._members.append(Member("int32_t", "age[1]", "updates since a restart, while few"))
        self.advances.append(f"state->age[0] += state->age[0] <= {op.settling_steps};")
        return [
            Member(
                "int32_t", f"tracked[{2 * padded(len(op.scale))}]", "each column's mean and gain"
            ),
            Member("int32_t", "held[1]", "whether they stand still"),
        ]

    def _add_head(self, name: str, slots: int, *, of_window: bool) -> str:
        head = self._heads[name, of_window] = f"state->head[{len(self._heads)}]"
        self.advances.append(f"{head} = ebmi_ring_next({head}, {slots});")
        return head

    def _add_ring(self, name: str) -> None:
        ring, width = self._plan.rings[name], self._plan.widths[name]
        self._add_head(name, ring.slots, of_window=False)
        declarator = f"ring_{name}[{ring.slots}][{padded(width)}]"
        self._members.append(Member("int16_t", declarator, "its last updates"))
        if ring.starts_silent:
            self._fill(f"ring_{name}[slot]", ring.slots, name)

    def _add_window(self, op: WindowSum, bounds: Bounds) -> None:
        assert bounds.accumulator
        width = self._plan.widths[op.name]
        head = self._add_head(op.name, op.steps, of_window=True)
        value_type = self.pointer(INPUT).type if op.source == INPUT else "int16_t"
        sum_type = "int16_t" if bounds.accumulator.within(INT16_MIN, INT16_MAX) else "int32_t"
        terms, sums = f"terms_{op.name}", f"sums_{op.name}"
        declarator = f"{terms}[{op.steps * padded(width)}]"
        self._members.append(Member(value_type, declarator, "what the window holds"))
        silent = self._fill(f"{terms} + slot * {padded(width)}", op.steps, op.source)
        running = None if op.taps is not None else Pointer(sum_type, f"state->{sums}")
        self.windows[op.name] = Window(Pointer(value_type, f"state->{terms}"), head, running)
        if running:
            self._members.append(Member(sum_type, f"{sums}[{padded(width)}]", "its running sums"))
        if running and silent:
            total = f"({sum_type})({op.steps} * (int32_t){silent}[i])"
            self.resets.append(_for("i", width, f"state->{sums}[i] = {total};"))

    def _fill(self, slot_address: str, slots: int, tensor: str) -> str | None:
        """Make a reset fill each slot with the tensor's silent values, unless they are zero."""
        values = self._silent[tensor][0].astype(np.int16)
        if not values.any():
            return None
        silent = self._definitions.array(f"silent_{tensor}", values)
        copy = f"ebmi_copy(state->{slot_address}, {silent}, {len(values)});"
        self.resets.append(_for("slot", slots, copy))
        return silent


def _for(index: str, count: int, statement: str) -> str:
    return f"for (int {index} = 0; {index} < {count}; {index}++) {{\n    {statement}\n}}"
