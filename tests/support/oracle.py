"""Equivalence decided by z3. It uses none of cpfc's logic, only the parsed rules and the MIM's JSON."""

import operator
from fractions import Fraction

import z3

from cpfc.formats.json_writer import model_data
from cpfc.formats.matching import read_model
from cpfc.language.cpf import Comparison

RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}


def number(value):
    return z3.RealVal(str(Fraction(value)))


def symbol(name, type):
    return z3.Real(name) if type == "real" else z3.ToReal(z3.Int(name))


def within(value, lower, upper):
    return z3.And(lower is None or value >= number(lower), upper is None or value <= number(upper))


def smaller(a, b):
    return z3.If(a <= b, a, b)


def larger(a, b):
    return z3.If(a >= b, a, b)


def satisfiable(*facts):
    solver = z3.Solver()
    solver.add(*facts)
    answer = solver.check()
    assert answer != z3.unknown
    return solver.model() if answer == z3.sat else None


def feasible_set(path, without=(), relaxed=False):
    data = model_data(read_model(path, None, {}, {}).model)
    values = {v["name"]: symbol(v["name"], "real" if relaxed else v["type"]) for v in data["variables"]}
    bounds = [within(values[v["name"]], v["lower"], v["upper"]) for v in data["variables"]]
    rows = [
        RELATIONS[c["sense"]](z3.Sum([number(k) * values[n] for n, k in c["terms"].items()]), number(c["rhs"]))
        for c in data["constraints"]
        if c["name"] not in without
    ]
    return z3.And(*bounds, *rows)


class Oracle:
    def __init__(self, spec):
        self.cpf = cpf = spec._cpf
        self.values = {name: symbol(name, v.type) for name, v in cpf.variables.items()}
        self.comparisons = {}
        for name, term in cpf.terms.items():
            self.values[name] = self._term(term)
        self.bounds = z3.And([within(self.values[n], v.lower, v.upper) for n, v in cpf.variables.items()])
        rules = [rule for listed in cpf.rules.values() for rule in listed]
        self.allowed = z3.And(
            self.bounds,
            *(z3.Implies(self.condition(r.premise), self.values[r.output] == self.form(r.value)) for r in rules),
            *(self.condition(r.condition) for r in cpf.requirements),
        )

    def form(self, form):
        return z3.Sum([number(form.constant), *(number(c) * self.values[n] for n, c in form.terms)])

    def condition(self, condition):
        if isinstance(condition, Comparison):
            self.comparisons[condition] = self.form(condition.difference)
            return RELATIONS[condition.relation](self.comparisons[condition], 0)
        parts = [self.condition(part) for part in condition.parts]
        return {"and": z3.And(parts), "or": z3.Or(parts), "not": z3.Not(z3.Or(parts))}[condition.operator]

    def _term(self, term):
        *values, result = [self.form(value) for value in term.values]
        if term.operator.name == "mid":
            return larger(smaller(*values), smaller(larger(*values), result))
        for index, value in reversed(list(enumerate(values))):
            if term.operator.name == "if":
                result = z3.If(self.condition(term.conditions[index]), value, result)
            else:
                result = (smaller if term.operator.name == "min" else larger)(value, result)
        return result

    def allows_a_point(self):
        return satisfiable(self.allowed) is not None

    def in_bands(self, data):
        """On the open side of a comparison that the report lists, within its epsilon."""
        inside = []
        for band in data["bands"]:
            assert Fraction(band["epsilon"]) <= Fraction(data["epsilon"])
            for comparison, gap in self.comparisons.items():
                if comparison.text == band["comparison"]:
                    sides = {"<": [-1], ">=": [-1], ">": [1], "<=": [1]}.get(comparison.relation, [-1, 1])
                    inside += [z3.And(gap * s > 0, gap * s < number(band["epsilon"])) for s in sides]
        return z3.Or(inside)

    def rows(self, data, added):
        values = {**{n: self.values[n] for n in self.cpf.variables}, **added}
        facts = [within(values[v["name"]], v["lower"], v["upper"]) for v in data["variables"]]
        for c in data["constraints"]:
            total = z3.Sum([number(0), *(number(k) * values[n] for n, k in c["terms"].items())])
            row = RELATIONS[c["sense"]](total, number(c["rhs"]))
            facts.append(z3.Implies(values[c["when"]["binary"]] == c["when"]["value"], row) if "when" in c else row)
        return z3.And(facts)

    def _added(self, data):
        return [v for v in data["variables"] if v["name"] not in self.cpf.variables]

    def admits(self, data, *more):
        added = {v["name"]: symbol("added " + v["name"], v["type"]) for v in self._added(data)}
        return satisfiable(self.rows(data, added), z3.Not(self.allowed), *more)

    def cuts(self, data):
        """Takes an allowed point, finds the integers that complete it, rules out all that those serve, and repeats."""
        whole = {v["name"]: z3.Int("added " + v["name"]) for v in self._added(data) if v["type"] != "real"}
        reals = {v["name"]: z3.Real("added " + v["name"]) for v in self._added(data) if v["type"] == "real"}
        free, unserved = self.rows(data, reals | {n: z3.ToReal(v) for n, v in whole.items()}), []
        while (point := satisfiable(self.allowed, z3.Not(self.in_bands(data)), *unserved)) is not None:
            pins = [self.values[name] == point.eval(self.values[name], True) for name in self.cpf.variables]
            if (completed := satisfiable(free, *pins)) is None:
                return point
            rows = self.rows(data, reals | {n: number(completed.eval(v, True).as_long()) for n, v in whole.items()})
            if reals:
                rows = z3.Tactic("qe2")(z3.Exists(list(reals.values()), _as_reals(rows))).as_expr()
                rows = _as_reals(rows, back=self.cpf)
            unserved.append(z3.Not(rows))
        return None

    def assert_equivalent(self, data):
        types = {v["name"]: v["type"] for v in data["variables"]}
        assert all(types[name] == variable.type for name, variable in self.cpf.variables.items())
        off_thresholds = [gap != 0 for gap in self.comparisons.values()] if data["verdict"] == "boundary" else []
        assert self.admits(data, *off_thresholds) is None
        assert self.cuts(data) is None


def _as_reals(formula, back=None):
    """Quantifier elimination wants reals alone, so integers pose as reals while it runs."""
    names = back.variables if back else [str(v) for v in z3.z3util.get_vars(formula) if z3.is_int(v)]
    pairs = [(z3.ToReal(z3.Int(name)), z3.Real(f"posing {name}")) for name in names]
    return z3.substitute(formula, *(pair[::-1] if back else pair for pair in pairs)) if pairs else formula
