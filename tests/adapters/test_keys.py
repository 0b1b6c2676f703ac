"""Keys, aggregates and optima, on every host."""

import warnings
from itertools import product
from random import Random

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cpfc
from tests.support.hosts import Sparse, assert_pinned

SITES, HOURS = ["north", "south"], [7, 8, 9]
CAP = {("north", 7): 1, ("north", 8): 2, ("north", 9): 3, ("south", 7): 4, ("south", 8): 5, ("south", 9): 6}
TABLE = pd.Series(CAP).unstack()


def keyed(host, keys, name="x", high=50):
    return {key: host.variable(0, high, name=f"{name}{n}") for n, key in enumerate(keys)}


def shuffled(mapping, seed=0):
    return dict(Random(seed).sample(list(mapping.items()), len(mapping)))


def caps_met(x_keys, cap, **options):
    """The number that each key of x is paired with."""
    host = Sparse()
    x = {key: host.variable(100, 100) for key in x_keys}
    y = cpfc.add(host.model, "y = min(x, cap)", x=x, cap=cap, **options).by_key("y")
    return {key: host.model.upper[variable.columns] for key, variable in y.items()}


def test_keys_pair_in_any_order_and_with_their_positions_permuted(host):
    x, y = keyed(host, CAP), keyed(host, product(HOURS[::-1], SITES), "y")
    added = cpfc.add(
        host.model, "y = min(x, cap) + bonus", x=x, y=y, cap=shuffled(CAP), bonus={"south": 10, "north": 0}
    )
    for variable in x.values():
        host.fix(variable, 4.5)
    expected = [min(4.5, CAP[site, hour]) + 10 * (site == "south") for hour, site in y]
    assert_pinned(host, added, y.values(), expected)
    assert added.y is y and list(added.by_key("y")) == list(x) and not added.warnings


def test_an_aggregate_takes_the_last_axis(host):
    g = keyed(host, CAP)
    each, one = cpfc.add(host.model, "peak = max(g)", g=g), cpfc.add(host.model, "peak = max(g)", g=list(g.values()))
    for key, variable in g.items():
        host.fix(variable, CAP[key])
    assert list(each.by_key("peak")) == SITES
    assert_pinned(host, each, [*each.by_key("peak").values(), one.peak], [3, 6, 6])


@pytest.mark.parametrize("cap", [{"north": 1}, {"north": 1, "south": 2, "west": 3}, pd.Series({"south": 2}), {}])
def test_a_missing_key_is_an_error_that_leaves_the_model_unchanged(host, cap):
    x = keyed(host, SITES)
    before = host.size()
    with pytest.raises(cpfc.InputError, match=r"has no key '(south|west|north)'"):
        cpfc.add(host.model, "y = min(x, cap)", x=x, cap=cap)
    assert host.size() == before


def test_a_warning_that_is_set_to_raise_leaves_the_model_unchanged(host):
    x = keyed(host, [1, 2])
    before = host.size()
    with warnings.catch_warnings(action="error", category=UserWarning), pytest.raises(UserWarning, match="position"):
        cpfc.add(host.model, "y = min(x, cap)", x=x, cap={0: 1, 1: 2})
    assert host.size() == before


@pytest.mark.parametrize("seed", range(2))
def test_the_optimum_is_that_of_brute_force(host, seed):
    random = Random(seed)
    fee, price = ({site: random.randint(1, 9) for site in "cab"} for _ in range(2))
    n = {site: host.variable(0, 5, True, f"n{site}") for site in "abc"}
    cost = cpfc.add(host.model, "cost = (if n > 0 then fee else 0) + price * min(n, 3)", n=n, fee=fee, price=price)
    bill = cpfc.add(host.model, "total = sum(cost) + max(n)\nrequire sum(n) >= 7", cost=cost.by_key("cost"), n=n)
    best = min(
        sum(fee[site] * (k > 0) + price[site] * min(k, 3) for site, k in zip("abc", point, strict=True)) + max(point)
        for point in product(range(6), repeat=3)
        if sum(point) >= 7
    )
    assert host.minimize([bill.total], 1) == pytest.approx([best])


def test_an_unsolved_model_cannot_be_checked(host):
    added = cpfc.add(host.model, "y = abs(x)", x=host.variable(-1, 2))
    with pytest.raises(cpfc.InputError, match="solution"):
        added.check()


@pytest.mark.parametrize(
    "cap",
    [
        shuffled(CAP),
        {(hour, site): value for (site, hour), value in CAP.items()},
        {site: shuffled({hour: CAP[site, hour] for hour in HOURS}, len(site) + n) for n, site in enumerate(SITES)},
        {site: [CAP[site, hour] for hour in HOURS] for site in SITES[::-1]},
        pd.Series(shuffled(CAP)),
        TABLE,
        TABLE.T.iloc[::-1],
        TABLE.to_numpy(),
        TABLE.astype("Int64"),
        list(CAP.values()),
        xr.DataArray(TABLE.T.iloc[::-1]),
    ],
    ids=lambda cap: type(cap).__name__,
)
@pytest.mark.filterwarnings("error")
def test_every_kind_of_table(cap):
    assert caps_met(CAP, cap) == CAP


@pytest.mark.filterwarnings("error")
def test_tuple_keys_broadcast_as_axes():
    by_hour, by_site = {key: key[1] for key in CAP}, {key: SITES.index(key[0]) for key in CAP}
    assert caps_met(CAP, {9: 9, 7: 7, 8: 8}) == caps_met(CAP, HOURS) == by_hour
    assert caps_met(CAP, pd.Series({"south": 1, "north": 0})) == caps_met(CAP, [[0], [1]]) == by_site


@given(st.data())
def test_any_order_of_any_sparse_keys(data):
    every = list(product("abc", range(3), ["x", "y"]))
    keys = data.draw(st.lists(st.sampled_from(every), min_size=1, unique=True))
    order, cap = data.draw(st.permutations(range(3))), {key: every.index(key) for key in keys}
    given = {tuple(key[at] for at in order): cap[key] for key in data.draw(st.permutations(keys))}
    assert caps_met(keys, given) == cap
    used = data.draw(st.permutations(sorted({key[1] for key in keys})))
    assert caps_met(keys, {hour: hour for hour in used}) == {key: key[1] for key in keys}


def test_arcs_look_their_nodes_up():
    arcs = [("a", "b"), ("a", "c"), ("d", "b")]
    assert caps_met(arcs, {"d": 1, "a": 2}) == dict(zip(arcs, [2, 2, 1], strict=True))
    with pytest.warns(UserWarning, match="more than one position.*position 2"):
        assert caps_met(arcs, {"a": 1, "b": 2, "c": 3, "d": 4}) == dict(zip(arcs, [2, 3, 2], strict=True))


def test_other_keys_of_one_length_pair_by_position_with_a_warning():
    with pytest.warns(UserWarning, match="by position") as caught:
        assert caps_met([1, 2, 3], {0: 5, 1: 6, 2: 7}) == {1: 5, 2: 6, 3: 7}
        earlier = {(site, hour - 1): CAP[site, hour] for site in SITES[::-1] for hour in HOURS}
        assert caps_met(CAP, earlier) == CAP  # the sites still go by key
    assert [warning.filename for warning in caught] == [__file__] * 2


@pytest.mark.parametrize(
    ("cap", "message"),
    [
        ({7: 1, 8: 2}, "'cap' has no key 9"),
        (dict(list(CAP.items())[1:]), r"'cap' has no key \('north', 7\)"),
        (dict.fromkeys("abcd", 1), "keys do not broadcast"),
        (TABLE.where(TABLE != 5), r"not a number \(at \('south', 8\)\)"),
        (pd.Series([1, None, 3], HOURS, "Int64"), "not a number"),
    ],
)
def test_errors_name_the_key(cap, message):
    with pytest.raises(cpfc.InputError, match=message):
        caps_met(CAP, cap)


def test_whole_number_keys_are_the_indices_of_an_array():
    host = Sparse()
    g, rule = keyed(host, [3, 1, 2]), "for t in 1..3: y[t] = price[t] * min(g[t], 5)\nbest = argmax(g)"
    added = cpfc.add(host.model, rule, g=g, price=pd.Series({2: 0, 1: 10, 3: 30}))
    for t, value in {1: 9, 2: 2, 3: 4}.items():
        host.fix(g[t], value)
    assert list(added.by_key("y")) == [1, 2, 3]
    assert_pinned(host, added, [*added.y, added.best], [50, 0, 120, 1])


def test_arrays_of_one_rule_pair_by_key():
    host = Sparse()
    g, rule = keyed(host, "abc"), "for i in 0..2: y[i] = w[i] * g[i]"
    added = cpfc.add(host.model, rule, g=g, w={"c": 100, "a": 1, "b": 10})
    for variable in g.values():
        host.fix(variable, 2)
    assert_pinned(host, added, [added.by_key("y")[key] for key in "abc"], [2, 20, 200])
    with pytest.raises(cpfc.InputError, match="'w' has no key 'c'"):
        cpfc.add(host.model, "y = w[0] * g[0]", g=g, w={"b": 1, "a": 2})


def test_a_violation_and_an_error_carry_their_key():
    host = Sparse()
    x = keyed(host, SITES)
    (violation,) = cpfc.add(host.model, "y = max(x, 3)", x=x).check(np.array([3.0, 9, 3, 4, 0, 0]))
    assert (violation.index, violation.key) == ((1,), "south")
    with pytest.raises(cpfc.FindingError, match="instance 'south'"):
        cpfc.add(host.model, "x <= top -> y = 1", x=x, top={"south": 49, "north": 50})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("w", [TABLE.T, TABLE.iloc[::-1, ::-1], {key[::-1]: value for key, value in CAP.items()}])
def test_an_array_that_is_the_other_way_round(w):
    host = Sparse()
    g = {key: host.variable(1, 1) for key in CAP}
    y = cpfc.add(host.model, "y = sum(w[t] * g[t] for t in 7..9)", g=g, w=w).by_key("y")
    assert {site: host.model.upper[y[site].columns] for site in y} == {"north": 6, "south": 15}


def test_as_many_nodes_as_arcs_are_still_looked_up():
    arcs = [("p1", "m1"), ("p1", "m2"), ("p2", "m1")]
    assert list(caps_met(arcs, {"p3": 3, "p2": 2, "p1": 1}).values()) == [1, 1, 2]
    with pytest.raises(cpfc.InputError, match="has no key 'c'"):
        caps_met(list(product("ab", [1, 2])), dict.fromkeys("abcd", 1))
    with pytest.warns(UserWarning, match="more than one position"):
        caps_met([(1, 1), (1, 2), (2, 2), (2, 3)], {1: 10, 2: 20, 3: 30})
