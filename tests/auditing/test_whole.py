"""The audit of whole models: the cases, the classic models, and random ones against z3."""

import gzip
import json
from fractions import Fraction
from itertools import product
from random import Random

import highspy
import pyomo.environ as pyo
import pytest
import z3

import cpfc
from benchmarks.lo_corridor import lo_corridor
from cpfc.formats.matching import read_model
from cpfc.progress import OutOfTimeError, listening
from tests.support import classics
from tests.support.common import DATA, cases, run
from tests.support.oracle import feasible_set, number, satisfiable
from tests.support.solvers import highs

CASES = DATA / "to-audit"


def audited(name, *options):
    result = run("audit", CASES / name, "--format", "json", *options)
    assert result.exit_code == 0
    return json.loads(result.stdout)


def model_of(path):
    return read_model(path, None, {}, {}).model


def relaxed(path):
    solver = highspy.Highs()
    solver.silent(), solver.readModel(str(path)), solver.setOptionValue("solve_relaxation", True), solver.run()
    return solver.getInfo().objective_function_value


@pytest.mark.parametrize(
    ("name", "smallest", "because"),
    [
        ("demand_5_sites.lp", [30] * 5, ["demand"]),
        ("lot_sizing.lp", [100, 90, 70, 40], ["bal4", "final"]),
        ("pure_binary.lp", [12], []),
    ],
)
def test_each_m_comes_from_the_whole_model(name, smallest, because):
    found = audited(name)["big_m"]
    assert [(int(m["smallest"]), m["grade"]) for m in found] == [(size, "loose") for size in smallest]
    assert found[-1]["because"] == because


def test_the_report_speaks_of_families():
    text = run("audit", CASES / "lot_sizing.lp").stdout
    assert "setup* (4 rows): 100000 can be 40 to 100, by bal* and final" in text
    assert text.split("\n")[1] == "analysed: all 9 rows and all 4 M"


def test_a_row_that_the_bounds_imply():
    assert audited("pure_binary.lp")["removable_rows"] == ["spare"]


def test_an_m_that_nothing_bounds_is_not_tight():
    data = audited("job_shop_no_horizon.lp")
    assert [(m["grade"], m["needs_bound"]) for m in data["big_m"]] == [("unbounded", ["s1"]), ("unbounded", ["s2"])]
    assert {m["grade"] for m in data["blocks"][0]["big_m"]} == {"unbounded"}


def test_a_row_of_thirty_binaries():
    data = audited("one_row_30_binaries.lp")
    assert (data["removable_rows"], data["blocks"], data["coverage"]["complete"]) == ([], [], True)


def test_the_fix_keeps_the_rows_that_make_the_relaxation_strong(tmp_path):
    tight, small = tmp_path / "tight.lp", tmp_path / "small.lp"
    assert audited("fix_weakens_lp.lp", "--fix", tight)["lp_bound"] == {"before": 44, "after": 44}
    after = audited("fix_weakens_lp.lp", "--fix", small, "--goal", "small")["lp_bound"]["after"]
    assert (tight.read_text().count("strong"), relaxed(tight), highs(tight)) == (12, 44, 44)
    assert (len(model_of(small).constraints), highs(small)) == (7, 44) and relaxed(small) == pytest.approx(after)
    assert after < 44


@pytest.mark.parametrize("name", ["after_endata.mps", "dollar_comment.mps", "fortran_number.mps", "names_changed.mps"])
def test_old_habits_of_mps(name, tmp_path):
    assert audited(name, "--fix", fixed := tmp_path / "fixed.mps")["lp_bound"]["before"] == highs(fixed) == 2
    assert model_of(fixed).by_name == model_of(CASES / name).by_name
    assert [row.name for row in model_of(fixed).constraints] == ["r" if "dollar" in name else "1"]
    assert "fortran" not in name or model_of(fixed).by_name["x.a"].upper == 1000


def test_a_quadratic_objective_after_endata_is_not_passed_over(tmp_path):
    (path := tmp_path / "q.mps").write_text((CASES / "names_changed.mps").read_text() + "QMATRIX\n x.a x.a 2\nENDATA\n")
    assert "quadratic" in run("audit", path).stderr


def test_the_fix_keeps_ranges_and_the_objective_s_name(tmp_path):
    rows = "ROWS\n N COST\n G e1\n L obj\nCOLUMNS\n x COST 1 e1 1\n x obj 1\n inflow e1 2 obj -1\n"
    (path := tmp_path / "m.mps").write_text(f"NAME\n{rows}RHS\n r e1 2\nRANGES\n r e1 5\nENDATA\n")
    cpfc.audit(path).fix(fixed := tmp_path / "fixed.mps")
    assert [line.split()[1] for line in fixed.read_text().split("ROWS\n")[1].split("\n")[:3]] == ["COST", "e1", "obj"]
    assert satisfiable(feasible_set(fixed) != feasible_set(path)) is None


def test_the_fix_has_numbers_and_names_that_solvers_read(tmp_path):
    rows = " RHS: 0.3333333333333333 BND <= 10\n link: 1.0526315789473684 BND - 1000 y <= 0"
    (path := tmp_path / "m.lp").write_text(f"min\n obj: - BND + y\nst\n{rows}\nbin\n y\nend")
    cpfc.audit(path).fix(fixed := tmp_path / "fixed.mps")
    assert highs(fixed) == pytest.approx(-29) and "1.0526315789473684" in fixed.read_text().split()


def test_compressed_files(tmp_path):
    packed = gzip.compress((CASES / "lot_sizing.lp").read_bytes())
    (path := tmp_path / "m.LP.gz").write_bytes(packed)
    cpfc.audit(path).fix(fixed := tmp_path / "fixed.mps.gz")
    assert b"setup2" in gzip.decompress(fixed.read_bytes())
    assert {m["grade"] for m in cpfc.audit(fixed).big_m} == {"tight"}
    path.write_bytes(packed[:-20])
    assert "cut short" in run("audit", path).stderr


@pytest.mark.parametrize("build", classics.MODELS)
def test_the_classic_models_get_the_expert_s_m(build, tmp_path):
    model, expert = build(Random(1))
    audit = cpfc.audit(model)
    found = {m["row"]: Fraction(m["smallest"]) for m in audit.big_m if m["value"] == "1000000"}
    assert found.keys() == expert.keys() and all(found[row] <= size for row, size in expert.items())
    audit.fix(fixed := tmp_path / "fixed.lp")
    for constraint in model.component_data_objects(pyo.Constraint):  # the expert's model, which is safe to solve
        constraint.set_value(classics.with_m(constraint, expert))
    pyo.SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": 0})
    assert highs(fixed) == pytest.approx(model.cost()) and relaxed(fixed) == pytest.approx(audit.lp_bound["after"])
    assert audit.lp_bound["after"] > audit.lp_bound["before"] and max(map(len, str(audit).split("\n"))) <= 100


@pytest.fixture
def audit(tmp_path):
    def audit(rows, bounds, binaries, **options):
        (path := tmp_path / "m.lp").write_text(f"min\n obj: 0 x\nst\n{rows}\nbounds\n{bounds}\nbin\n {binaries}\nend")
        return cpfc.audit(path, **options)

    return audit


def test_lps_leave_rows_that_yield_nothing_and_come_back_for_those_that_do(audit):
    """Only an LP sees that x is at most 10 + k. The larger M, which go first, cannot shrink."""
    barren, fertile = range(2000), range(2000, 2600)
    sizes = dict.fromkeys(barren, 10**7) | dict.fromkeys(fertile, 10**6)
    rows = [f" m{k}: x{k} - {size} y{k} <= 0" for k, size in sizes.items()]
    rows += [f" x{k} + u{k} + v{k} <= {10 + 2 * k}\n x{k} - u{k} - v{k} <= 10" for k in fertile]
    free = "\n".join(f" u{k} free\n v{k} free" for k in fertile)
    result = audit("\n".join(rows), free, " ".join(f"y{k}" for k in sizes))
    assert [int(m["smallest"]) for m in result.big_m] == [10**7] * len(barren) + [10 + k for k in fertile]


def test_lps_stop_early_where_none_finds_anything(audit):
    rows = "\n".join(f" m{k}: x{k} - 5000 y{k} <= 0" for k in range(2500))
    covered = audit(rows, "", " ".join(f"y{k}" for k in range(2500))).coverage
    assert 20 < covered["big_m_by_lp"] < 100 and covered["big_m_analysed"] == 2500


def test_an_m_that_is_too_small_still_restricts_though_others_lean_on_it(audit):
    result = audit(" d: x + z = 30\n a: x - 20 y <= 0\n b: x - 900 w <= 0\n c: z - 30 v <= 0", "", "y w v")
    assert [(m["grade"], m["smallest"]) for m in result.big_m] == [
        ("restricts", "20"),
        ("loose", "20"),
        ("tight", "30"),
    ]


def test_ms_that_only_bound_each_other(audit):
    rows = " n: x - z = 30\n" + "".join(f" on{v}: {v} - 1000000 y{v} <= 0\n" for v in "xz")
    result = audit(
        rows + " big: " + " + ".join(f"b{n}" for n in range(12)) + " >= 1",
        "",
        "yx yz " + " ".join(f"b{n}" for n in range(12)),
    )
    assert [(m["grade"], m["needs_bound"]) for m in result.big_m] == [("unbounded", ["x"]), ("unbounded", ["z"])]


def test_findings_that_span_blocks(audit):
    many = " ".join(f"b{n}" for n in range(12))
    rows = [" a: x + z <= 4", " twice: 2 x + 2 z <= 8", " c: z - u <= 1", " d: x + 2 z - u <= 6", " e: b0 - b1 <= 0"]
    rows += [" f: b1 - b2 <= 0", " g: b2 - b0 <= 0", " h: b3 + b4 = 1", " i: b5 - b6 <= 0", " j: b5 + b6 <= 1"]
    data = json.loads(audit("\n".join(rows), " z free", many).render("json"))
    assert data["duplicate_rows"] == {"a": "twice", "twice": "a"} and {"twice", "d"} <= set(data["removable_rows"])
    assert (data["equal_binaries"], data["opposite_binaries"]) == ([["b1", "b0"], ["b2", "b0"]], [["b4", "b3"]])
    assert data["fixed_binaries"] == {"b5": 0} and "a" not in data["removable_rows"]


def test_rows_that_contradict_each_other_are_named(audit):
    result = audit(
        " a: x - z >= 5\n b: z >= 1\n c: x - 3 y <= 0\n other: u >= 1", "", "y " + " ".join(f"b{n}" for n in range(12))
    )
    assert result.infeasible and "within the bounds: a, c" in str(result).replace("b, ", "")


def random_rows(random):
    """Around a point, so that most are feasible."""
    reals, binaries = (
        [f"x{n}" for n in range(random.randint(2, 5))],
        [f"b{n}" for n in range(random.choice([3, 5, 12]))],
    )
    point = {name: random.randint(0, 6) for name in [*reals, "k"]} | {name: random.randint(0, 1) for name in binaries}
    rows = []
    for place in range(random.randint(4, 14)):
        terms = {
            name: random.choice([1, 1, -1, 2, 3, -0.5, 0.7])
            for name in random.sample([*reals, "k"], random.randint(0, 3))
        }
        terms |= {
            name: random.choice([1, -1, 2, -7, 20, -1000])
            for name in random.sample(binaries, random.randint(not terms, 3))
        }
        sense, value = random.choice(["<=", "<=", "<=", ">=", ">=", "="]), sum(c * point[n] for n, c in terms.items())
        limit = value + {"<=": 1, ">=": -1, "=": 0}[sense] * random.choice([0, 0.5, 3, 8, 20])
        rows += [f" r{place}: {' '.join(f'{c:+} {name}' for name, c in terms.items())} {sense} {limit:.1f}"]
        rows += [rows[-1].replace(" r", " again")] * (random.random() < 0.1)
    bounds = [random.choice([f" {name} <= 9", f" -3 <= {name} <= 20", "", f" {name} free"]) for name in reals]
    goal = " ".join(f"{random.randint(0, 5):+} {name}" for name in point)
    return "\n".join(
        [
            "min",
            f" obj: {goal}",
            "st",
            *rows,
            "bounds",
            " k <= 6",
            *bounds,
            "gen",
            " k",
            "bin",
            " " + " ".join(binaries),
            "end",
        ]
    )


def same(first, second):
    return satisfiable(first != second) is None


@pytest.mark.parametrize("seed", range(cases(10)))
def test_random_models_against_z3(seed, tmp_path):
    (path := tmp_path / "m.lp").write_text(random_rows(Random(seed)))
    audit, given, lp = cpfc.audit(path), feasible_set(path), feasible_set(path, relaxed=True)
    data, rows = json.loads(audit.render("json")), {row.name: row for row in model_of(path).constraints}
    for goal in ("small", "tight"):
        audit.fix(fixed := tmp_path / f"{goal}.mps", goal)
        assert same(feasible_set(fixed), given)
    assert satisfiable(feasible_set(fixed, relaxed=True), z3.Not(lp)) is None
    assert all(same(feasible_set(path, [row]), given) for row in data["redundant_rows"])
    assert all(same(feasible_set(path, [row], True), lp) for row in data["useless_rows"])
    assert same(feasible_set(path, data["removable_rows"]), given)
    facts = [z3.Int(name) == value for name, value in data["fixed_binaries"].items()]
    facts += [z3.Int(a) == z3.Int(b) for a, b in data["equal_binaries"]]
    facts += [z3.Int(a) != z3.Int(b) for a, b in data["opposite_binaries"]]
    assert satisfiable(given, z3.Not(z3.And(facts))) is None
    for m in data["big_m"]:
        row, others = rows[m["row"]], feasible_set(path, [m["row"]])
        sign = -1 if row.sense == ">=" else 1
        values = {name: z3.Real(name) if name[0] == "x" else z3.Int(name) for name in row.terms}
        excess = sign * (z3.Sum([number(c) * values[name] for name, c in row.terms.items()]) - number(row.rhs))
        off = values[m["binary"]] == int(sign * row.terms[m["binary"]] < 0)
        if m["grade"] in ("tight", "restricts"):
            assert satisfiable(others, off, excess >= 0 if m["grade"] == "tight" else excess > 0) is not None, m


@pytest.mark.parametrize("seed", range(8))
def test_brute_force_finds_the_same_points_after_the_fix(seed, tmp_path):
    random, names = Random(seed), [f"b{n}" for n in range(11)]
    rows = (" ".join(f"{random.choice([1, 2, 5, -3, -40]):+} {n}" for n in random.sample(names, 4)) for _ in range(7))
    text = "\n".join(f" {row} <= {random.randint(0, 6)}" for row in rows)
    (path := tmp_path / "m.lp").write_text(f"min\n obj: b0\nst\n{text}\nbin\n {' '.join(names)}\nend")
    cpfc.audit(path).fix(fixed := tmp_path / "fixed.lp")

    def points(model):
        rows = [
            ([(names.index(n), float(c)) for n, c in row.terms.items()], float(row.rhs)) for row in model.constraints
        ]
        box = product(*(range(int(model.by_name[n].lower), int(model.by_name[n].upper) + 1) for n in names))
        return [point for point in box if all(sum(c * point[at] for at, c in terms) <= rhs for terms, rhs in rows)]

    assert model_of(fixed) != model_of(path) and points(model_of(fixed)) == points(model_of(path))


@pytest.mark.parametrize("stop", ["propagating", "trying each", "an LP for each M", "analysing", "an LP for each row"])
def test_a_time_limit_leaves_what_is_proved(stop, tmp_path):
    (path := tmp_path / "lo.lp").write_text(lo_corridor(3, 2))

    def expire(message):
        if stop in message and (message[0] == "[" or stop == "propagating"):
            raise OutOfTimeError

    with listening(expire):
        audit = cpfc.audit(path)
    audit.fix(fixed := tmp_path / "fixed.lp")
    assert stop in audit.coverage["stopped_at"] and "the time limit ended" in str(audit) and audit.render("html")
    assert ("nothing was analysed" in str(audit)) == (stop == "propagating") and same(
        feasible_set(fixed), feasible_set(path)
    )


def test_the_time_limit_is_an_option():
    assert "nothing was analysed" in run("audit", CASES / "lot_sizing.lp", "--time-limit", "1e-9").stdout
