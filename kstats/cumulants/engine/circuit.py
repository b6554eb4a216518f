"""Arithmetic that is recorded in Python, for the kernels to run on balls.

A formula that is written for any numbers is called once, on wires. What it does to them becomes a
list of instructions, each of them a·b + c or 1/a.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from kstats._native.cumulants.circuit import Circuit

_Operands = tuple[int, ...]


class Recorder:
    """Numbers each value: first the inputs, then the constants and results as they arise."""

    def __init__(self, inputs: int) -> None:
        self.inputs = [Wire(self, i) for i in range(inputs)]
        self.sources: list[_Operands | int | None] = [None] * inputs
        self._known: dict[_Operands | int, Wire] = {}

    def wire(self, source: _Operands | Wire | int) -> Wire:
        """The wire for a constant or an instruction. What is asked for twice is computed once."""
        if isinstance(source, Wire):
            return source
        if source not in self._known:
            self._known[source] = Wire(self, len(self.sources))
            self.sources.append(source)
        return self._known[source]

    def circuit(self, results: Sequence[Wire | int], steady: Collection[int]) -> Circuit:
        """The instructions that the results need.

        Those that follow from the `steady` inputs alone come first, as the prologue. It need not
        be run again while only the other inputs change.
        """
        outputs = [self.wire(result).number for result in results]
        needed = set(outputs)
        for number in reversed(range(len(self.sources))):
            if number in needed and isinstance(source := self.sources[number], tuple):
                needed.update(source)
        used = [(number, self.sources[number]) for number in sorted(needed)]
        constants = {number: source for number, source in used if isinstance(source, int)}
        steps = {number: source for number, source in used if isinstance(source, tuple)}
        early = {*steady, *constants}
        for number, operands in steps.items():
            if early.issuperset(operands):
                early.add(number)
        steps = dict(sorted(steps.items(), key=lambda step: step[0] not in early))
        kept = {*outputs, *(a for v in steps.keys() - early for a in steps[v] if a in early)}
        place = _allocate([*range(len(self.inputs)), *constants], steps, kept)
        table = [[place[v], *map(place.get, operands), -1, -1][:4] for v, operands in steps.items()]
        pairs = [(float(c), float(c - int(float(c)))) for c in constants.values()]
        return Circuit(
            len(self.inputs),
            np.reshape(pairs, (-1, 2)),
            np.array(table, np.int32).reshape(-1, 4),
            len(steps.keys() & early),
            np.array([place[v] for v in outputs], np.int32),
        )


@dataclass(frozen=True, eq=False)
class Wire:
    """A value that the circuit will compute. It mixes with integers."""

    recorder: Recorder
    number: int

    def __mul__(self, other: Wire | int) -> Wire | int:
        if other in (0, 1):
            return self if other else 0
        return self._record(self, other, 0)

    def __add__(self, other: Wire | int) -> Wire:
        if other == 0:
            return self
        wire = self.recorder.wire
        for product, rest in ((self, other), (wire(other), self)):
            source = self.recorder.sources[product.number]
            if isinstance(source, tuple) and source[2:] == (wire(0).number,):
                return wire((*source[:2], wire(rest).number))
        return self._record(self, 1, other)

    def __truediv__(self, other: Wire | int) -> Wire | int:
        return self if other == 1 else self * self._record(other)

    def __rtruediv__(self, other: int) -> Wire | int:
        return self._record(self) * other

    __rmul__, __radd__ = __mul__, __add__

    def _record(self, *operands: Wire | int) -> Wire:
        return self.recorder.wire(tuple(self.recorder.wire(a).number for a in operands))


def _allocate(given: list[int], steps: dict[int, _Operands], kept: set[int]) -> dict[int, int]:
    """A register for each value. One that is not given or kept is free after its last use."""
    place = {number: i for i, number in enumerate(given)}
    last_use = {a: number for number, operands in steps.items() for a in operands}
    free, fresh = [], iter(range(len(given), len(given) + len(steps)))
    for number, operands in steps.items():
        done = (a for a in set(operands) if a in steps and a not in kept and last_use[a] == number)
        free += sorted(place[a] for a in done)
        place[number] = free.pop() if free else next(fresh)
    return place
