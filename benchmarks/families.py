"""Specs of any size, for the benchmarks and for the tests' small instances."""

from __future__ import annotations

from itertools import accumulate, pairwise, product
from random import Random


def minimum(size: int) -> str:
    names = [f"x{i}" for i in range(size)]
    inputs = [f"input {name}: real in [{i % 3}, {20 + 3 * i}]" for i, name in enumerate(names)]
    return "\n".join([*inputs, "output y: real", f"y = min({', '.join(names)})", ""])


def tariff(size: int) -> str:
    """Tiers of uneven width, with a jump at every break."""
    random, edge, lines = Random(size), 0, []
    for _ in range(size):
        start, edge = edge, edge + random.randint(40, 160)
        lines.append(f"{start} <= q < {edge} -> cost = {random.randint(0, 900)} + {random.randint(50, 999) / 100} * q")
    lines[-1] = lines[-1].replace(" < ", " <= ")
    return "\n".join([f"input q: real in [0, {edge}]", "output cost: real", *lines, ""])


def surface(size: int) -> str:
    """A continuous map through random heights, on a grid of squares that are each cut in two."""
    random = Random(size)
    across = max(n for n in range(1, size) if 2 * n * n <= size and size % (2 * n) == 0)
    up = size // (2 * across)
    height = {corner: random.randint(0, 30) for corner in product(range(across + 1), range(up + 1))}
    lines = [f"input a: real in [0, {across}]", f"input b: real in [0, {up}]", "output y: real"]
    for i, j in product(range(across), range(up)):
        a, b, square = f"(a - {i})", f"(b - {j})", f"{i} <= a <= {i + 1} and {j} <= b <= {j + 1}"
        base, far = height[i, j], height[i + 1, j + 1]
        for first, second, middle in ((a, b, height[i + 1, j]), (b, a, height[i, j + 1])):
            value = f"{base} + {middle - base} * {first} + {far - middle} * {second}"
            lines.append(f"{square} and {first} >= {second} -> y = {value}")
    return "\n".join([*lines, ""])


def chain(size: int) -> str:
    """Each `min` is an output, and feeds the next."""
    lines = ["input y0: real in [0, 100]"]
    for i in range(1, size + 1):
        lines += [
            f"input x{i}: real in [0, {90 + i}]",
            f"output y{i}: real",
            f"y{i} = min(y{i - 1} + 1, x{i})",
        ]
    return "\n".join([*lines, ""])


def nest(size: int) -> str:
    """The same chain as one expression, with a single output."""
    lines = ["input m0: real in [0, 100]", "output y: real"]
    for i in range(1, size + 1):
        lines += [f"input x{i}: real in [0, {90 + i}]", f"let m{i} = min(m{i - 1} + 1, x{i})"]
    return "\n".join([*lines, f"y = m{size}", ""])


def quorum(size: int) -> str:
    names = [f"b{i}" for i in range(size)]
    return (
        f"input {', '.join(names)}: binary\ninput x: real in [0, 50]\noutput y: real\n"
        f"let votes = {' + '.join(names)}\n"
        f"y = if votes > {size // 2} then x elif votes >= {size // 4} then x / 2 + votes else 0\n"
    )


def peak(size: int) -> str:
    return f"input g[1..{size}]: real in [0, 10]\noutput y: real\ny = max(g)\n"


def curve(seed: int, segments: int) -> tuple[list[float], list[float]]:
    """Uneven breakpoints from 0 to 100, and heights that wander up and down."""
    random = Random(seed)
    xs = [0, *sorted(n / 1000 for n in random.sample(range(1, 100_000), segments - 1)), 100]
    steps = (random.uniform(-1, 1.4) * (after - before) for before, after in pairwise(xs))
    return xs, [round(height, 4) for height in accumulate(steps, initial=random.uniform(0, 20))]


def table(size: int) -> str:
    xs, ys = curve(size, size)
    return f"param xs = {xs}\nparam ys = {ys}\ninput x: real in [0, 100]\noutput y: real\ny = interp(x, xs, ys)\n"


def largest(size: int) -> str:
    return f"input g[1..{size}]: real in [0, 10]\noutput y: real\ny = sum_largest(3, g)\n"


def forest(size: int) -> str:
    """Decision trees of depth 3 on five features."""
    random = Random(size)

    def tree(depth: int) -> str:
        if not depth:
            return str(random.randint(-500, 500) / 100)
        test = f"x{random.randrange(5)} <= {random.randint(5, 95) / 10}"
        return f"(if {test} then {tree(depth - 1)} else {tree(depth - 1)})"

    trees = "\n    + ".join(tree(3) for _ in range(size))
    return f"input x0, x1, x2, x3, x4: real in [0, 10]\noutput y: real\ny = ({trees})\n"
