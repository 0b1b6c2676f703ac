"""Rules as people write them. The files state their right answers on their first lines."""

import json
from fractions import Fraction

import pytest

import cpfc
from benchmarks import families
from benchmarks.table_time import instance, write_peer
from tests.support.common import DATA, run, size, stamped
from tests.support.solvers import highs

CASES = DATA / "language"
PEAK = [2, 7, 4, *[0] * 21]


@pytest.mark.parametrize(
    ("name", "inputs", "value"),
    [
        ("batches", {"n": 3, "size": 12.5}, 37.5),
        ("batches", {"n": 12, "size": 40}, 480),
        *((name, {"p": p}, v) for name in ("curve_table", "curve_loop") for p, v in ((20, 61), (35, 91.5), (100, 260))),
        ("daily_peak", {"g": PEAK}, 7),
        ("daily_peak", {"g": [*PEAK[1:], 10]}, 10),
        *(("trucks", {"load": x}, v) for x, v in ((0, 0), (24, 340), (24.5, 680), (48, 680), (960, 13600))),
    ],
)
def test_values(name, inputs, value):
    assert list(cpfc.load(CASES / f"{name}.cpf").evaluate(**inputs).values()) == [value]


@pytest.mark.parametrize(
    ("name", "allowed", "forbidden"),
    [
        ("if_then_limit", [{"a": 4, "b": 8}, {"a": 12, "b": 3}], {"a": 5, "b": 3.5}),
        ("min_lot", [{"x": 0}, {"x": 40}, {"x": 300}], {"x": 20}),
        ("max_run", [{"work": [1, 1, 1, 0, 1, 1, 1, 0]}], {"work": [0, 0, 1, 1, 1, 1, 0, 0]}),
    ],
)
def test_relations(name, allowed, forbidden):
    spec = cpfc.load(CASES / f"{name}.cpf")
    assert all(spec.evaluate(**point) == {} for point in allowed)
    with pytest.raises(cpfc.FindingError, match="breaks this requirement"):
        spec.evaluate(**forbidden)


def test_optima():
    limit = cpfc.parse((CASES / "if_then_limit.cpf").read_text() + "maximize 2 * a + 3 * b").solve()
    assert (limit.status, limit.objective, limit.values) == ("optimal", 44, {"a": 4, "b": 12})
    tier = cpfc.load(CASES / "daily_peak_tier.cpf").solve()
    assert (tier.status, tier.objective) == ("optimal", 230) and tier["g"].max() < 5


@pytest.mark.parametrize("name", ["batches", "curve_table", "daily_peak", "if_then_limit", "trucks"])
def test_each_compiles_and_its_file_verifies(name, tmp_path):
    assert run("compile", CASES / f"{name}.cpf", "-o", tmp_path / "m.lp").exit_code == 0
    assert run("verify", CASES / f"{name}.cpf", tmp_path / "m.lp").exit_code == 0


def test_three_spellings_of_a_curve_are_one_function():
    specs = [cpfc.load(CASES / f"curve_{name}.cpf") for name in ("table", "loop", "rules")]
    mims = [*(spec.compile() for spec in specs), stamped(specs[0])]
    assert {cpfc.verify(spec, mim).verdict for spec in specs for mim in mims} == {"equivalent"}


def added(text):
    variables = cpfc.parse(text).compile().variables
    return [v.type for v in variables if v.role == "added" and v.type != "real"]


def test_costs():
    assert added("input x: real in [0, 1e9]\noutput y: real\ny = ceil(x / 24)") == ["integer"]
    assert added("input n: integer in [-20, 200]\ninput x: real in [1, 9]\noutput y: real\ny = n * x") == ["binary"] * 8
    assert added(families.nest(25)) == ["binary"] * 7
    assert added(families.table(256)) == ["binary"] * 8
    assert added("input g[1..40]: real in [0, 9]\nminimize sum_largest(3, g) + max(g)") == []
    convex = "interp(x, [k for k in 0..30], [k * k for k in 0..30])"
    assert added(f"input x: real in [0, 30]\nminimize {convex} - 9 * x") == []


@pytest.mark.parametrize(("family", "count"), [("peak", 100), ("table", 48), ("largest", 12), ("forest", 10)])
@pytest.mark.share(2)
def test_large_rules_pass_the_checker(family, count, tmp_path):
    mim = cpfc.parse(getattr(families, family)(count)).compile()
    mim.write_certificate(tmp_path / "c.json")
    assert cpfc.check_certificate(tmp_path / "c.json").verdict == "equivalent"


def test_a_large_table_with_a_changed_number_is_wrong(tmp_path):
    spec = cpfc.parse(families.table(20))
    data = json.loads(spec.compile().render("json"))
    assert size(data)[0] == 5
    for row in [row for row in data["constraints"] if len(row["terms"]) > 2][:4:2]:
        name = min(name for name in row["terms"] if name.startswith("weight"))
        rows = [own | {"terms": own["terms"] | {name: "0"}} if own is row else own for own in data["constraints"]]
        (tmp_path / "m.json").write_text(json.dumps(data | {"constraints": rows}))
        assert cpfc.verify(spec, tmp_path / "m.json").verdict == "wrong"


def test_sums_of_tables_have_the_optimum_of_pyomo_s_rows(tmp_path):
    write_peer(data := instance(1, 12, 2), "INC", tmp_path / "peer.lp")
    solution = cpfc.builtin("plants", data=data).solve()
    assert (solution.status, solution.strategy) == ("optimal", "tables cut to their cores")
    assert float(solution.objective) == pytest.approx(highs(tmp_path / "peer.lp"), rel=1e-4)


@pytest.mark.parametrize(
    ("spec", "rows", "fault"),
    [
        (
            "input load: real in [0, 1e7]\noutput cost: real\ncost = 340 * ceil(load / 24)",
            "var k: integer\n24 * k >= load\n24 * k <= load + 23.999\ncost = 340 * k",
            ("23.999", "24.5"),
        ),
        (
            "input x: real in [-1e6, 1e6]\noutput y: integer\ny = round(x)",
            "y - 0.5 <= x <= y + 0.4999",
            ("y - 0.5", "y - 0.49"),
        ),
        (
            "input n: integer in [-1e6, 1e6]\noutput odd: binary\nodd = n % 2",
            "var k: integer\nn = 2 * k + odd",
            ("2 * k", "3 * k"),
        ),
        (
            "input n: integer in [0, 1e6]\nrequire n % 12 = 0 or n % 12 = 5",
            "var k: integer in [0, 1e6]\nvar b: binary\nn = 12 * k + 5 * b",
            ("[0, 1e6]", "[0, 80000]"),
        ),
        (
            "input n: integer in [0, 7]\ninput x: real in [0, 9]\noutput y: real\ny = n * x",
            "var b[0..2]: binary\nvar w[0..2]: real in [0, 9]\nn = b[0] + 2 * b[1] + 4 * b[2]\n"
            "y = w[0] + 2 * w[1] + 4 * w[2]\nfor j in 0..2:\n  x - 9 * (1 - b[j]) <= w[j] <= x\n  w[j] <= 9 * b[j]",
            ("x - 9", "x - 8"),
        ),
        (
            "input g[1..12]: real in [0, 9]\noutput y: real\ny = max(g)",
            "var z[1..12]: binary\nsum(z) = 1\nfor i in 1..12: g[i] <= y <= g[i] + 9 * (1 - z[i])",
            ("sum(z) = 1", "sum(z) <= 1"),
        ),
        (
            "input g[1..4]: real in [0, 9]\nrequire sum_largest(2, g) <= 11",
            "var t: real\nvar u[1..4]: real in [0, inf]\nfor i in 1..4: u[i] >= g[i] - t\n2 * t + sum(u) <= 11",
            ("2 * t", "3 * t"),
        ),
        (
            "param c = [4, 9, 1, 7, 7, 2]\ninput i: integer in [0, 5]\noutput y: real\ny = c[i]",
            "var z[0..5]: binary\nsum(z) = 1\ni = sum(k * z[k] for k in 0..5)\ny = sum(c[k] * z[k] for k in 0..5)",
            ("c[k]", "c[5 - k]"),
        ),
        (
            "input g[0..2]: integer in [0, 9]\noutput k: integer in [0, 2]\nk = argmax(g)",
            "var z[0..2]: binary\nsum(z) = 1\nk = z[1] + 2 * z[2]\n"
            "for i in 0..2, j in 0..2 if i != j: g[i] >= g[j] + (j < i) - 10 * (1 - z[i])",
            ("(j < i)", "(j > i)"),
        ),
    ],
    ids=["ceil", "round", "parity", "residues", "product", "max", "sum_largest", "lookup", "argmax"],
)
def test_textbook_rows_verify_and_their_faults_do_not(spec, rows, fault, tmp_path):
    for text, verdict in ((rows, "equivalent"), (rows.replace(*fault), "wrong")):
        (tmp_path / "m.mim").write_text(text)
        assert cpfc.verify(cpfc.parse(spec), tmp_path / "m.mim").verdict == verdict


def test_the_time_limit_covers_building():
    text = "input u[0..99999]: real in [0, 9]\nminimize sum(abs(floor(u[t]) - t) for t in 0..99999)"
    solution = cpfc.parse(text).solve(time_limit=0.01)
    assert (solution.status, solution.values) == ("unknown", {}) and "being built" in str(solution)
    assert "raise --time-limit" in str(solution)


HEAD = "input on: binary\ninput x: real in [0, 9]\ninput n: integer\noutput p: real in [0, 30]\n"


@pytest.mark.parametrize(
    "lines",
    [
        "on -> 8 <= p <= 20\nelse -> p = 0",
        "not on -> p = 0\non -> p >= 8 and p <= 20",
        "if on then 8 <= p <= 20 else p = 0",
        "on = 0 -> p = 0\nif on then if x >= 0 then 8 <= p <= 20",
        "on <-> p >= 8\nif p < 8 then p <= 0 elif p > 20 then false",
    ],
)
def test_conclusions_that_define_no_output_are_requirements(lines):
    plain = cpfc.parse(HEAD + "require (on and 8 <= p <= 20) or (not on and p = 0)")
    assert cpfc.verify(plain, cpfc.parse(HEAD + lines).compile()).verdict == "equivalent"


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("p[t+1] - p[t] <= 5", "p[t+1] - p[t] <= 1"),
        ("p[t] <= cap", "p[t] <= cap / 10"),
        ("cap >= p[t]", "cap >= 2 * p[t]"),
        ("p[t] <= p[t+1] + 3", "p[t] = 0"),
    ],
)
def test_an_else_answers_the_line_of_its_own_pass(first, second):
    head = "input on[0..1]: binary\ninput cap: real in [0, 9]\noutput p[0..2]: real in [0, 9]\nfor t in 0..1:\n"
    arrows = cpfc.parse(f"{head}  on[t] -> {first}\n  else -> {second}\nrequire p[2] >= 0")
    plain = cpfc.parse(f"{head}  require (on[t] and {first}) or (not on[t] and {second})\nrequire p[2] >= 0")
    assert cpfc.verify(plain, stamped(arrows)).verdict == "equivalent"


def test_each_part_of_an_else_has_its_own_premise():
    spec = cpfc.parse(HEAD + "on -> p = 4\nn > 0 -> x <= 4\nelse -> p = 1 and x <= 1")
    assert spec.evaluate(on=0, n=1, x=4) == {"p": 1}
    with pytest.raises(cpfc.FindingError):
        spec.evaluate(on=1, n=0, x=2)


@pytest.mark.parametrize("value", ["floor(x)", "ceil(-x)", "x % 2.5"])
def test_a_closed_rounding_has_second_values_on_its_steps_alone(value):
    spec, model = cpfc.parse(f"input x: real in [0, 10]\noutput y: real\ny = {value}"), cpfc.SparseModel()
    mim = spec.compile(boundary="closed")
    assert cpfc.verify(spec, mim, boundary="closed").verdict == "boundary"
    y = cpfc.add(model, spec, x=model.add_variables([0], 10), boundary="closed").y
    if "%" not in value:
        ends = {(v.lower, v.upper) for v in mim.variables if v.name == "y"} | {
            (*model.lower[y.columns], *model.upper[y.columns])
        }
        assert ends == {(0, 10) if "floor" in value else (-10, 0)}


def test_a_computed_output_stays_a_function_under_a_limit():
    spec = cpfc.parse(HEAD + "x < 3 -> p = 1\nx >= 3 -> p = 2 * x\non -> p <= 10")
    assert spec.evaluate(on=1, x=5, n=0) == {"p": 10}
    with pytest.raises(cpfc.FindingError, match="breaks"):
        spec.evaluate(on=1, x=6, n=0)


def test_the_new_names_are_not_reserved():
    spec = cpfc.parse("def floor(v) = v + 1\ninput all, interp: real\noutput round: real\nround = floor(all) - interp")
    assert spec.evaluate(all=0.5, interp=1) == {"round": Fraction(1, 2)}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("p = x * x", "(?s)nonlinear.*interp"),
        ("p = n * x", "(?s)nonlinear.*integer in"),
        ("p = sqrt(x)", "interp"),
        ("p = mod(n, 2)", "a % b"),
        ("p = x % n", "constant above 0"),
        ("p = 40%", "like 0.4"),
        ("p = interp(x, [0, 9], [1])", "2 breakpoints but 1 values"),
        ("p = interp(x, [9, 0], [1, 2])", "sort the table"),
        ("p = interp(x, [0, n], [1, 2])", "must be constant"),
        ("p = interp(x, [0, 9])", r"interp\(x, xs, ys\)"),
        ("p = interp(x, [0, 8], [1, 2])", r"gap: the argument .* outside \[0, 8\]"),
        ("param c = [1, 2]\np = c[x]", "declare it integer"),
        ("param c = [1, 2]\np = c[n]", r"gap: the index in c\[n\] is .*outside \[0, 1\]"),
        ("param c = [1, 2]\np = 0\nrequire c[n] >= 0", "gap: the index"),
        ("p = sum_largest(3, [x, n])", "from 0 to 2"),
        ("p = 1\nx <= 3", "'require'"),
        ("on -> p = x > 3", r"OUTPUT = \(VALUE\)"),
        ("p = 1\nif on: x <= 3", "then CONCLUSION"),
        ("p = 1\nelse -> x <= 3", "no line above"),
        ("p = 1\nfor t in 0..1:\n  on -> x <= n\n  else -> n >= x + t", "no line above"),
        ("x <= 5 -> p = 0\n3 <= x <= 8 -> p = 2\nx > 8 -> p >= 3", "conflict: lines 5 and 6"),
        ("x <= 5 -> p = 0\nx > 8 -> p >= 3", "gap: no line says anything about 'p'"),
        ("param c = [[1], [2]]\np = c[on][0]", r"c\[i, j\]"),
    ],
)
def test_a_refusal_gives_the_wording_that_works(line, message):
    with pytest.raises(cpfc.CpfcError, match=message):
        cpfc.parse(HEAD + line).compile()


def test_advice_on_integers_needs_one(monkeypatch):
    monkeypatch.setattr("cpfc.logic.checks._STEPS", 1)
    for text, is_given in (("input n: real", False), ("input n: integer", True)):
        with pytest.raises(cpfc.UndecidedError) as error:
            cpfc.parse(f"{text}\noutput y: real\nabs(n) > 1 -> y = 0\nabs(n) < 3 -> y = n").compile("fmb")
        assert ("integer" in error.value.fix) == is_given
