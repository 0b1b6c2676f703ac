"""Records the arithmetic that a function does, so that it can be repeated on other numbers without the function.

The function is run on *traced* numbers, which note each operation. Each comparison is noted with its outcome. Other
numbers that give the same outcomes take the same way through the function, so the same operations give its result.
For `abs(a - b)` the tape is `d = a - b`, then `d < 0`, with one branch for each outcome that has been seen.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, Generic, TypeVar, cast

_F = TypeVar("_F", bound=Callable[..., Any])
_T = TypeVar("_T")
Step = tuple[int, Callable[..., Any], tuple[int, ...]]  # the register of the result, the operation, its arguments


def _arithmetic(function: Callable[[Any, Any], Any], neutral: int | None = None, reflected: bool = False) -> Any:
    def method(self: Traced, other: Any) -> Any:
        if hasattr(other, "ndim") and other.ndim:
            return NotImplemented  # the array takes it element by element
        if type(other) is int and (other == neutral or (other == 0 and function is operator.mul)):
            return self if other == neutral else 0
        return self.recording.step(function, (other, self) if reflected else (self, other))

    return method


def _comparison(function: Callable[[Any, Any], bool]) -> Any:
    def method(self: Traced, other: Any) -> Any:
        if hasattr(other, "ndim") and other.ndim:
            return NotImplemented
        return self.recording.test(self.recording.step(function, (self, other)))

    return method


class Traced:
    """It has no way to show its value. Code that needs that raises a `TypeError`, and is not recorded."""

    __slots__ = ("_value", "recording", "register")

    def __init__(self, recording: _Recording, register: int, value: Any) -> None:
        self.recording, self.register, self._value = recording, register, value

    __add__ = __radd__ = _arithmetic(operator.add, 0)
    __mul__ = __rmul__ = _arithmetic(operator.mul, 1)
    __sub__, __rsub__ = _arithmetic(operator.sub, 0), _arithmetic(operator.sub, reflected=True)
    __floordiv__, __rfloordiv__ = _arithmetic(operator.floordiv), _arithmetic(operator.floordiv, reflected=True)
    __lt__, __le__, __eq__ = _comparison(operator.lt), _comparison(operator.le), _comparison(operator.eq)
    __gt__, __ge__, __ne__ = _comparison(operator.gt), _comparison(operator.ge), _comparison(operator.ne)

    def __neg__(self) -> Traced:
        return self.recording.step(operator.mul, (self, -1))

    def __abs__(self) -> Traced:
        return self.recording.step(abs, (self,))

    def __bool__(self) -> bool:
        return self.recording.test(self.recording.step(bool, (self,)))

    def __hash__(self) -> int:
        return id(self)


def in_one_step(function: Callable[..., _T], *arguments: Any) -> _T:
    """Calls a pure function. If an argument is traced, the call is one operation, and is not looked into."""
    for argument in arguments:
        if type(argument) is Traced:
            return cast(_T, argument.recording.step(function, arguments))
    return function(*arguments)


def one_step(function: _F) -> _F:
    @wraps(function)
    def call(*arguments: Any) -> Any:
        return in_one_step(function, *arguments)

    return cast(_F, call)


class _Recording:
    """Results have the registers from 0 up, after the inputs. Constants have those from -2 down."""

    def __init__(self, inputs: Sequence[Any], constants: dict[Hashable, int]) -> None:
        self.inputs = [Traced(self, register, value) for register, value in enumerate(inputs)]
        self.size, self._constants = len(inputs), constants
        self.stretches: list[list[Step]] = [[]]  # between tests
        self.tests: dict[int, bool] = {}
        self._known: dict[Hashable, Traced] = {}

    def register(self, item: Any) -> int:
        if type(item) is Traced:
            return item.register
        key: Any = type(item), item
        return self._constants.setdefault(key, -2 - len(self._constants))

    def step(self, function: Callable[..., Any], arguments: Sequence[Any]) -> Traced:
        key = function, tuple(map(self.register, arguments))
        if key not in self._known:
            value = function(*[item._value if type(item) is Traced else item for item in arguments])
            self._known[key] = Traced(self, self.size, value)
            self.stretches[-1].append((self.size, *key))
            self.size += 1
        return self._known[key]

    def test(self, truth: Traced) -> bool:
        if truth.register not in self.tests:
            self.tests[truth.register] = bool(truth._value)
            self.stretches.append([])
        return self.tests[truth.register]


def _getter(registers: Sequence[int]) -> Callable[[list[Any]], Any]:
    if len(registers) > 1:
        return operator.itemgetter(*registers)
    return operator.itemgetter(slice(registers[0], registers[0] + 1) if registers else slice(0))


@dataclass
class _Node:
    """Steps, and then either a test with what follows on each outcome, or the end."""

    steps: list[Step]
    test: int | None
    following: dict[bool, _Node] = field(default_factory=dict)
    end: Any = None

    def __post_init__(self) -> None:
        self.program = [(target, function, _getter(arguments)) for target, function, arguments in self.steps]


class Tape(Generic[_T]):
    """For a pure function of numbers. It returns a label that holds no traced number, and a list of numbers."""

    def __init__(self, function: Callable[[Sequence[Any]], tuple[_T, Sequence[Any]]]) -> None:
        self._function, self._constants, self._size = function, dict[Hashable, int](), 0
        self._start: dict[bool, _Node] = {}
        self._registers: list[Any] = []

    def repeat(self, inputs: Sequence[Any]) -> tuple[_T | None, Sequence[Any]] | None:
        """None if these inputs take a way that is not recorded. The label is None if that way cannot be."""
        registers, node = self._registers.copy(), self._start.get(True)
        registers[: len(inputs)] = inputs
        while node:
            for target, function, arguments in node.program:
                registers[target] = function(*arguments(registers))
            if node.test is None:
                return node.end[0], node.end[1](registers)
            node = node.following.get(registers[node.test])
        return None

    def record(self, inputs: Sequence[Any]) -> None:
        recording = _Recording(inputs, self._constants)
        try:
            label, numbers = self._function(recording.inputs)
            end: tuple[_T | None, Any] = label, _getter(list(map(recording.register, numbers)))
        except TypeError:
            end = None, _getter(())
        self._size = max(self._size, recording.size)
        self._registers = [*[None] * self._size, *(cast(Any, key)[1] for key in reversed(self._constants)), None]
        choices, outcome = self._start, True
        for steps, test in zip(recording.stretches, [*recording.tests, None], strict=True):
            node = choices.get(outcome) or choices.setdefault(outcome, _Node(steps, test, end=end))
            if test is None or (node.steps, node.test) != (steps, test):
                return  # if it went another way to the same point, the earlier one stands
            choices, outcome = node.following, recording.tests[test]
