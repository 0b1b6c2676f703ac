"""A call for each instance repeats recorded arithmetic. It must write what stamping the instance would."""

from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpfc
from cpfc.algebra.tape import Tape
from cpfc.stamping import single
from tests.support.common import cases
from tests.support.generate import RandomSpec
from tests.support.hosts import Sparse, assert_pinned

CASES = cases(10)


def winding(numbers):
    a, b, c = numbers
    return ("short", [abs(a - b) * 2]) if a < b or not c else ("long", [a // 3 + c, 7, -b * c])


@given(st.lists(st.tuples(*[st.integers(-3, 3)] * 3), min_size=1))
def test_a_tape_gives_what_its_function_gives_or_nothing(inputs):
    tape = Tape(winding)
    for numbers in inputs:
        if tape.repeat(numbers) is None:
            tape.record(numbers)
        label, values = tape.repeat(numbers)
        assert (label, list(values)) == winding(numbers)


def test_a_function_that_looks_at_a_value_is_not_recorded():
    tape = Tape(lambda numbers: ("float", [float(numbers[0])]))
    tape.record([1])
    assert tape.repeat([2])[0] is None


def calls(text, domains, seed):
    """The arrays of a model after 25 calls with differing bounds, expressions and constants."""
    single.calls_of.cache_clear()
    model, random = cpfc.SparseModel(), Random(seed)
    for _ in range(25):
        names = {}
        for name, (type, low, high) in domains.items():
            shifts = [round(random.uniform(-1, 1), random.choice([0, 1, 17])) * (type == "real") for _ in range(2)]
            x = model.add_variables(low + min(shifts), high + max(shifts), type != "real")
            names[name] = random.choice([x, x, x, 1 - x, random.randint(low, high)])
        cpfc.add(model, text, **names)
    return model.lower, model.upper, model.integrality, model.matrix.toarray(), model.row_lower, model.row_upper


@pytest.mark.parametrize("seed", range(CASES))
def test_recorded_calls_write_the_same_numbers(seed, monkeypatch):
    rule = RandomSpec(seed, depth=1 + seed % 2)
    text = "\n".join(line for line in rule.text.split("\n") if not line.startswith(("input", "output")))
    domains = {name: domain for name, domain in rule.domains.items() if name in text}
    monkeypatch.setattr(single, "_UNRECORDED", 0)
    recorded = calls(text, domains, seed)
    monkeypatch.setattr(single, "_UNRECORDED", 10**9)
    assert all(map(np.array_equal, recorded, calls(text, domains, seed)))


@pytest.mark.parametrize("rule", ["y = min(x, 2 * z, cap)", "y = if x > cap then z + 3 else 0"])
def test_most_calls_are_not_stamped(rule, monkeypatch):
    stamped, original, model = [], single.stamp_exactly, cpfc.SparseModel()
    monkeypatch.setattr(single, "stamp_exactly", lambda *given: stamped.append(1) or original(*given))
    monkeypatch.setattr("cpfc.stamping.hosted.stamp_exactly", single.stamp_exactly)
    for n in range(100):
        cpfc.add(model, rule, x=model.add_variables(0, 20 + n / 7), z=model.add_variables(0, 9 + n / 3), cap=5.5)
    assert 0 < len(stamped) < 10


def test_a_loop_of_calls_follows_the_rule(host):
    random, outputs, expected = Random(1), [], []
    for n in range(8):
        x, cap, price = host.variable(0, random.uniform(6, 9), name=f"x{n}"), random.uniform(1, 5), 1 + n // 6
        added = cpfc.add(host.model, "y = price * min(a, cap) + (b > 7)", a=x, b=2 * x + 1, cap=cap, price=price)
        host.fix(x, value := n * 0.8)
        outputs.append(added.y), expected.append(price * min(value, cap) + (2 * value + 1 > 7))
    assert_pinned(host, added, outputs, expected)


def test_a_later_call_is_checked_like_the_first():
    host, rule = Sparse(), "input x: real in [0, 9]\nx <= top -> y = 1"
    for high in range(1, 9):
        cpfc.add(host.model, rule, x=host.variable(0, high), top=8.5)
    for low, high, message in [(0, 9, "gap"), (0, 10, "ranges over"), (3, 2, "no value within")]:
        with pytest.raises(cpfc.CpfcError, match=message):
            cpfc.add(host.model, rule, x=host.variable(low, high), top=8.5)
