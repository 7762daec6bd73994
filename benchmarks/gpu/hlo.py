"""Read a compiled program's text: what a GPU cannot do well, and what it launches and waits for."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

# The scope that names a loop whose turns are counted.
LOOP = "turns_of_"
_COMPUTATION = re.compile(r"^(?:ENTRY )?%(\S+) \(.*?\{\n(.*?)^\}", re.DOTALL | re.MULTILINE)
_INSTRUCTION = re.compile(
    r" +(?:ROOT )?%(?P<name>\S+) = (?P<type>.*?) (?P<operation>[a-z][\w-]*)\((?P<operands>[^)]*)"
)
# Arrays of 8 bits are a library's scratch space.
_ARRAY = re.compile(r"(pred|[fsu](?:32|64))\[([\d,]*)\]")
_LAUNCH_NOTHING = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast"}
_FAULTS = {
    "float64": r"\b(f64|c128)\[",
    "a host callback": r'custom_call_target="[^"]*callback| (infeed|outfeed|send|recv)\(',
}


class Counts(NamedTuple):
    launches: float = 0  # of kernels and copies
    waits: float = 0  # for the host to read the test of a loop or a branch
    bytes: float = 0  # that they read and write, if no cache helps

    def plus(self, other: "Counts") -> "Counts":
        return Counts(*(own + more for own, more in zip(self, other, strict=True)))


def faults(text: str) -> list[str]:
    return [name for name, pattern in _FAULTS.items() if re.search(pattern, text)]


def per_turn(text: str, loop: str | None, turns: Mapping[str, float]) -> Counts:
    """Count one turn of this loop, or with none the whole program. `turns` has those of the loops
    inside, in that time.

    Only a loop whose length XLA knows is run without asking the device. Of two branches the
    longer is counted.
    """
    computations = {name: lines.splitlines() for name, lines in _COMPUTATION.findall(text)}
    sizes = {each["name"]: _bytes_of(each["type"]) for each in _INSTRUCTION.finditer(text)}

    def of_part(line: str, part: str, times: float) -> Counts:
        return of_computation(re.search(rf"\b{part}=%([\w.-]+)", line)[1], times)

    def of_loop(line: str, n_turns: float, n_tests: float) -> Counts:
        tests = of_part(line, "condition", n_tests).plus(Counts(waits=n_tests))
        return of_part(line, "body", n_turns).plus(tests)

    def of_line(line: str, times: float) -> Counts:
        operation = _INSTRUCTION.match(line)["operation"]
        if operation == "conditional":
            branches = (of_part(line, f"{each}_computation", times) for each in ("true", "false"))
            return max(branches).plus(Counts(waits=times))
        if operation in _LAUNCH_NOTHING:
            return Counts()
        if operation != "while":
            return Counts(launches=times, bytes=times * sum(map(sizes.get, _arrays_of(line))))
        if known := re.search(r'known_trip_count":\{"n":"(\d+)', line):
            return of_part(line, "body", times * int(known[1]))
        return of_loop(line, turns[_name_of(line)], turns[_name_of(line)] + times)

    def of_computation(name: str, times: float) -> Counts:
        total = Counts()
        for line in computations[name]:
            total = total.plus(of_line(line, times))
        return total

    if loop is None:
        return of_computation(re.search(r"^ENTRY %(\S+)", text, re.MULTILINE)[1], 1)
    (line,) = (each for each in text.splitlines() if " while(" in each and _name_of(each) == loop)
    return of_loop(line, 1, 1)


def _name_of(line: str) -> str | None:
    found = re.search(rf'{LOOP}(\w+)\)*/while"', line)
    return found and found[1]


def _arrays_of(line: str) -> list[str]:
    found = _INSTRUCTION.match(line)
    return [found["name"], *re.findall(r"%([\w.-]+)", found["operands"])]


def _bytes_of(types: str) -> int:
    return sum(
        (1 if kind == "pred" else int(kind[1:]) // 8)
        * math.prod(map(int, re.findall(r"\d+", shape)))
        for kind, shape in _ARRAY.findall(types)
    )
