"""Seeded random specs, each with a plain Python function that computes the same thing."""

import operator
from fractions import Fraction
from random import Random

from tests.support.oracle import RELATIONS


class RandomSpec:
    scale = 1

    def __init__(self, seed, depth=2):
        self.random = random = Random(seed)
        self.domains = {}
        for index in range(random.randint(1, 3)):
            type = random.choice(["real", "real", "real", "integer", "binary"])
            low = 0 if type == "binary" else random.randint(-8, 3)
            self.domains[f"x{index}"] = (type, low, 1 if type == "binary" else low + random.randint(1, 12))
        lines = [f"input {name}: {type} in [{low}, {high}]" for name, (type, low, high) in self.domains.items()]
        self.names, self.outputs = list(self.domains), {}
        for index in range(random.choice([1, 1, 1, 2])):
            name = f"y{index}"
            lines.append(f"output {name}: real")
            if random.random() < 0.6:
                text, self.outputs[name] = self.number(depth - index)
                lines.append(self.conclusion(name, text))
            else:
                (test, holds), (a, first), (b, second) = (
                    self.test(1),
                    self.number(depth - 1),
                    self.number(depth - 1),
                )
                lines += [f"{test} -> {self.conclusion(name, a)}", f"else -> {self.conclusion(name, b)}"]
                self.outputs[name] = lambda p, h=holds, f=first, s=second: f(p) if h(p) else s(p)
            self.names.append(name)
        self.text = "\n".join(lines) + "\n"

    def linear(self):
        random = self.random
        names = random.sample(self.names, random.randint(0 if random.random() < 0.3 else 1, min(2, len(self.names))))
        terms = [(name, Fraction(random.choice([-2, -1, 1, 1, 1, 3, "1/2", "-1/3"]))) for name in names]
        constant = random.randint(-4, 4)
        text = " + ".join([*(f"{c} * {name}" for name, c in terms), str(constant)])
        return text, lambda p: sum((c * p[name] for name, c in terms), Fraction(constant))

    def number(self, depth):
        kind = self.random.choice(["min", "max", "abs", "mid", "if", "if", "sum", "switch"]) if depth > 0 else None
        if kind is None:
            return self.linear()
        (a, f), (b, g) = self.number(depth - 1), self.number(self.random.randrange(depth))
        if kind in ("if", "switch"):
            test, holds = self.test(depth - 1)
            if kind == "switch":
                return f"({test}) * ({a})", lambda p: holds(p) * f(p)
            return f"(if {test} then {a} else {b})", lambda p: f(p) if holds(p) else g(p)
        if kind == "abs":
            return f"abs({a})", lambda p: abs(f(p))
        if kind == "mid":
            c, h = self.linear()
            return f"mid({a}, {b}, {c})", lambda p: sorted([f(p), g(p), h(p)])[1]
        function = {"min": min, "max": max, "sum": operator.sub}[kind]
        return f"({a}) - ({b})" if kind == "sum" else f"{kind}({a}, {b})", lambda p: function(f(p), g(p))

    def test(self, depth):
        random = self.random
        if depth > 0 and random.random() < 0.4:
            (a, f), (b, g) = self.test(depth - 1), self.test(0)
            if random.random() < 0.5:
                return f"({a} and not {b})", lambda p: f(p) and not g(p)
            return f"({a} or {b})", lambda p: f(p) or g(p)
        (text, value), relation, limit = (
            self.number(random.randint(0, depth)),
            random.choice([*RELATIONS]),
            random.randint(-3, 3),
        )
        return f"{text} {relation} {limit * self.scale}", lambda p: RELATIONS[relation](value(p), limit)

    def conclusion(self, name, text):
        return f"{name} = {text}"

    def point(self):
        """Often on a threshold, since the values are coarse."""
        return {
            name: Fraction(self.random.randint(2 * low, 2 * high), 2)
            if type == "real"
            else self.random.randint(low, high)
            for name, (type, low, high) in self.domains.items()
        }

    def evaluate(self, point):
        values = dict(point)
        for name, function in self.outputs.items():
            values[name] = function(values)
        return {name: values[name] for name in self.outputs}


class ScaledRule(RandomSpec):
    """A rule in a user's units: its real numbers are `offset + scale * v`. It may mention the constant `k`."""

    def __init__(self, seed, offset, scale, depth=2):
        self.offset, self.scale = Fraction(offset), Fraction(scale)
        super().__init__(seed, depth)
        self.rules = [line for line in self.text.split("\n") if line and not line.startswith(("input", "output"))]
        if self.random.random() < 0.4:
            self.rules.append(f"require {self.test(self.random.randint(0, 1))[0]}")

    def linear(self):
        text, value = super().linear()
        terms = text.split(" + ")
        real = [name for name in self.names if self.domains.get(name, ("real",))[0] == "real"]
        parts = [self._term(*term.split(" * "), real) for term in terms[:-1]]
        constant = self.scale * int(terms[-1])
        return " + ".join([*parts, f"k + {constant}" if self.random.random() < 0.3 else str(constant)]), value

    def _term(self, factor, name, real):
        return f"{factor} * ({name} - {self.offset})" if name in real else f"{Fraction(factor) * self.scale} * {name}"

    def conclusion(self, name, text):
        return f"{name} = {self.offset} + ({text})"

    def bounds(self, name):
        type, *ends = self.domains[name]
        return [self.offset + self.scale * end if type == "real" else end for end in ends]
