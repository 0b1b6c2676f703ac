"""Seeded random specs, each with a plain Python function that computes the same thing."""

import math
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


class RandomOperators(RandomSpec):
    """Its outermost operator is `kind`, and any may be inside. The input `n` is an integer."""

    KINDS = ("floor", "ceil", "round", "//", "%", "product", "interp", "index", "lookup", "argmin", "argmax")
    KINDS += ("sum_largest", "max", "all", "any", "rate")

    def __init__(self, seed, kind, most=8):
        self.most = most  # elements
        self.random = random = Random(f"{kind} {seed}")
        low = random.randint(-6, 2)
        self.domains = {"n": ("integer", low, low + random.randint(2, 9))}
        self.domains |= {f"x{i}": ("real", (low := random.randint(-8, 1)), low + random.randint(2, 10)) for i in (0, 1)}
        self.names, self.lets = list(self.domains), []
        text, function = self.applied(kind, seed % 3 > 0)
        self.rules, self.outputs = [*self.lets, f"y = {text}"], {"y": function}
        lines = [f"input {name}: {type} in [{low}, {high}]" for name, (type, low, high) in self.domains.items()]
        self.text = "\n".join([*lines, "output y: real", *self.rules, ""])

    def inner(self, deep):
        if deep and self.random.random() < 0.4:
            return self.applied(self.random.choice(self.KINDS[:9]), False)
        return self.number(int(deep))

    def applied(self, kind, deep):
        random, (a, f) = self.random, self.inner(deep)
        if kind in ("floor", "ceil", "round"):
            rounding = {"floor": math.floor, "ceil": math.ceil, "round": lambda v: math.floor(v + Fraction(1, 2))}[kind]
            return f"{kind}({a})", lambda p: rounding(f(p))
        if kind in ("//", "%"):
            k, divide = Fraction(random.choice([1, 2, 3, "1/2", "5/2"])), {"//": operator.floordiv, "%": operator.mod}
            return f"(({a}) {kind} ({k}))", lambda p: divide[kind](f(p), k)
        if kind == "product":
            step, shift = Fraction(random.choice([1, 1, -2, "1/2"])), Fraction(random.choice([0, 3, "-1/2"]))
            return f"({step} * n + {shift}) * ({a})", lambda p: (step * p["n"] + shift) * f(p)
        if kind == "interp":
            return self.table(a, f)
        if kind in ("index", "lookup"):
            return self.element(kind == "lookup")
        if kind == "rate":
            b, g = self.element(True, Fraction(random.choice([1, 7]), 4))
            return f"{b} * ({a})", lambda p: g(p) * f(p)
        if kind in ("all", "any"):
            texts, tests = zip(*(self.test(0) for _ in range(random.randint(1, 4))), strict=True)
            return f"{kind}({', '.join(texts)})", lambda p: {"all": all, "any": any}[kind](test(p) for test in tests)
        texts, values = zip(
            (a, f), *(self.linear() for _ in range(random.choice([1, 2, 4, self.most - 1]))), strict=True
        )
        k = random.randint(1, min(3, len(values)))
        reduce = {"max": max, "sum_largest": lambda own: sum(sorted(own)[-k:])}
        reduce |= {"argmin": lambda own: own.index(min(own)), "argmax": lambda own: own.index(max(own))}
        text = f"{kind}({f'{k}, ' * (kind == 'sum_largest')}[{', '.join(texts)}])"
        return text, lambda p: reduce[kind]([value(p) for value in values])

    def table(self, a, f):
        """Its argument is guarded, since it may leave the table."""
        random = self.random
        xs = sorted([-6, 6, *(Fraction(random.randint(-12, 12), 2) for _ in range(random.choice([0, 1, 3, 6, 20])))])
        ys = [random.randint(-5, 5) for _ in xs]

        def value(p):
            x = f(p)
            if not -6 <= x <= 6:
                return 9
            at = max(i for i in range(len(xs)) if xs[i] <= x)
            return (
                ys[at] if xs[at] == x else ys[at] + Fraction(ys[at + 1] - ys[at]) * (x - xs[at]) / (xs[at + 1] - xs[at])
            )

        return f"(if -6 <= {a} <= 6 then interp({a}, [{', '.join(map(str, xs))}], {ys}) else 9)", value

    def element(self, is_constant, unit=1):
        _, low, high = self.domains["n"]
        numbers = [unit * self.random.randint(-9, 9) for _ in range(high - low + self.random.choice([0, 1]))]
        items = [(str(c), lambda p, c=c: c) if is_constant else self.linear() for c in numbers]
        self.lets.append(f"let {(name := f'list{len(self.lets)}')} = [{', '.join(text for text, _ in items)}]")
        text = f"(if n - {low} < {len(items)} then {name}[n - {low}] else 1)"
        return text, lambda p: items[p["n"] - low][1](p) if p["n"] - low < len(items) else 1
