from dataclasses import replace

import pytest

import cpfc
from cpfc.compiler import compile_cpf
from cpfc.logic.analogue import check_truth_table
from tests.support.common import SPECS, compiled

HEAD = "input x: real in [0, 10]\ninput g: binary\noutput y: real\n"


def notes(spec):
    return [(note["kind"], note["line"]) for note in compiled(spec)["notes"] if note["warning"]]


@pytest.mark.parametrize(
    ("body", "kind", "check"),
    [
        ("x < 3 -> y = 1\nx > 3 -> y = 2", "gap", lambda p: p["x"] == 3),
        ("g -> y = 1\nnot g and x >= 1e-9 -> y = 2", "gap", lambda p: p["x"] < 1e-9 and p["g"] == 0),
        ("x <= 3 -> y = 1\nx >= 3 -> y = 2", "conflict", lambda p: p["x"] == 3),
        ("y = x\ng -> y = min(x, 9)", "conflict", lambda p: p["x"] > 9 and p["g"] == 1),
        ("output w: real\nw = 2 * x\nw <= 15 -> y = 0", "gap", lambda p: p["x"] > 7.5),
    ],
)
def test_gaps_and_conflicts_come_with_an_input(body, kind, check):
    spec = cpfc.parse(HEAD + body)
    with pytest.raises(cpfc.FindingError) as caught:
        spec.compile()
    assert caught.value.kind == kind
    assert check(caught.value.point)
    with pytest.raises(cpfc.FindingError, match=kind):
        spec.evaluate(**caught.value.point)


@pytest.mark.parametrize(
    "body",
    [
        "x <= 3 -> y = x\nx >= 3 -> y = 3",
        "require x <= 5\nx < 6 -> y = 1",
        "output w: real\nw = min(x, 4)\nw <= 4 -> y = 0",
        "input n: integer in [0, 9]\nn <= 3 -> y = 0\nn >= 4 -> y = 1",
    ],
)
def test_what_cannot_occur_is_no_fault(body):
    assert compiled(HEAD + body)["epsilon"] is None


@pytest.mark.parametrize(("body", "kind"), [("", "gap"), ("y = x\nrequire x > 10", "infeasible")])
def test_specs_without_a_function(body, kind):
    with pytest.raises(cpfc.FindingError, match=kind):
        compiled(HEAD + body)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("x > 11 -> y = 1\nelse -> y = 2", [("dead rule", 4)]),
        ("x >= 0 -> y = 1\nelse -> y = 2", [("dead rule", 5)]),
        ("y = if x < 5 then 0 elif x < 4 then 1 else x - 5", [("dead branch", 4)]),
        ("output w: real in [0, 5]\nw = x\ny = 0", [("inputs cut off", 4)]),
        ("output w: integer\nw = x\ny = 0", [("inputs cut off", 4)]),
        ("g <-> y = 1\nnot g and x < 5 -> y = 1\nelse -> y = 2", [("converse fails", 4)]),
        ("x <= 5 <-> y = x\nx > 5 <-> y = 5", []),
        ("y = if x <= 0 then 0 elif x < 1e-5 then 1 else 2", [("tolerance", 4)]),
    ],
)
def test_warnings(body, expected):
    assert notes(HEAD + body) == expected


def test_a_dead_alternative_is_reported_and_costs_no_binary():
    data = compiled(SPECS / "rules/dead_branch.cpf")
    assert [note["message"] for note in data["notes"]] == ["'y = 1000' can never hold here"]
    assert sum(v["role"] == "added" for v in data["variables"]) == 1


def test_the_storage_spec_gives_sentence_3_and_its_irregularities():
    data = compiled(SPECS / "paper/storage_3band.cpf")
    assert [s["text"] for s in data["sentences"] if s["kind"] == "premise"] == ["green", "x < qmax", "yellow"]
    assert data["literal_analogue"] == [
        "not P1 -> P2",
        "P1 and P3 <-> P4",
        "P1 and not P3 and not P5 <-> P6",
        "P1 and not P3 and P5 <-> P7",
    ]
    assert [note["message"].partition(" where ")[2] for note in data["notes"]] == [
        "x = 0",
        "x = 1800",
        "x = 720",
    ]


def test_a_band_that_swallows_a_branch_is_reported():
    data = compiled(HEAD + "y = if x <= 0 then 0 elif x < 0.5 then 1 else 2", epsilon=1)
    assert "branch given up" in [note["kind"] for note in data["notes"]]


def test_a_threshold_that_is_a_whole_branch_is_reported():
    data = compiled(HEAD + "output p: real\np = max(x - 5, 0)\ny = (p > 0)", boundary="closed")
    assert "two values" in [note["kind"] for note in data["notes"]]


def test_a_long_requirement_on_the_output_still_rules_a_gap_out():
    terms = " + ".join(f"abs({name})" for name in "yabcde")
    assert compiled(f"{HEAD}input a, b, c, d, e: real in [0, 1]\nx <= 5 -> y = x\nrequire {terms} + x <= 5")


def test_a_real_output_with_whole_values_loses_no_input():
    data = compiled("input k: integer in [0, 100000]\noutput n: real\noutput y: binary\nn = k\ny = (n > 5)")
    assert data["epsilon"] is None


@pytest.mark.parametrize("damage", ["drop", "move"])
def test_the_truth_table_is_held_to_the_literal_analogue(damage):
    compilation = compile_cpf(cpfc.builtin("min3")._cpf, "fmb")
    graph = compilation.blocks[0].formulation.coding.graph
    check_truth_table(compilation.theory, graph, (), False)
    ((setting, (first, *rest)),) = graph.regions.items()
    moved = first.having(row._replace(num=row.num + 1) if "q" in row.names else row for row in first.rows)
    wrong = replace(graph, regions={setting: (*rest, moved) if damage == "move" else tuple(rest)})
    with pytest.raises(cpfc.InternalError, match="literal analogue"):
        check_truth_table(compilation.theory, wrong, (), False)


CROWDED = """
input on[0..19]: binary
input p[0..19], q[0..19]: real in [0, 10]
output g[0..19]: real
for t in 0..19:
    for k in 1..8: require p[t] + k * q[t] + on[t] <= 10 + 9 * k
    require on[t] -> p[t] >= {least}
    g[t] = if on[t] then interp(p[t], [4, 6, 10], [1, 2, 7]) else 0
minimize sum(g)
"""


def test_a_requirement_behind_many_others_still_rules_a_gap_out():
    assert cpfc.parse(CROWDED.format(least=4)).compile().verdict == "equivalent"


def test_the_input_of_a_gap_obeys_a_requirement_behind_many_others():
    with pytest.raises(cpfc.FindingError, match="gap") as caught:
        cpfc.parse(CROWDED.format(least=3)).compile()
    assert 3 <= caught.value.point["p[0]"] < 4


def test_a_requirement_behind_many_others_rules_out_a_gap_in_the_objective():
    text = CROWDED.format(least=4).replace("g[t] = if", "g[t] = q[t]  # if")
    cost = "sum(if on[t] then interp(p[t], [4, 6, 10], [1, 2, 7]) else 0 for t in 0..19)"
    assert cpfc.parse(text.replace("sum(g)", cost)).compile().verdict == "equivalent"
