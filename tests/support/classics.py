"""Four textbook models in Pyomo with M = 1e6, each with the M that an expert would give every such row."""

from itertools import product

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

M = 1e6


def facility_location(random, sites=4, customers=9):
    m, sites, customers = pyo.ConcreteModel(), [f"site{n}" for n in range(sites)], range(customers)
    demand, capacity = {j: random.randint(5, 40) for j in customers}, {i: random.randint(30, 400) for i in sites}
    m.ship, m.open = pyo.Var(sites, customers, domain=pyo.NonNegativeReals), pyo.Var(sites, domain=pyo.Binary)
    m.serve = pyo.Constraint(customers, rule=lambda m, j: sum(m.ship[:, j]) == demand[j])
    m.room = pyo.Constraint(sites, rule=lambda m, i: sum(m.ship[i, :]) <= capacity[i])
    m.site = pyo.Constraint(sites, rule=lambda m, i: sum(m.ship[i, :]) <= M * m.open[i])
    m.lane = pyo.Constraint(sites, customers, rule=lambda m, i, j: m.ship[i, j] <= M * m.open[i])
    m.cost = pyo.Objective(expr=sum(random.randint(1, 9) * x for x in m.ship.values()) + 300 * sum(m.open.values()))
    expert = {m.site[i].name: min(capacity[i], sum(demand.values())) for i in sites}
    return m, expert | {m.lane[i, j].name: min(demand[j], capacity[i]) for i, j in product(sites, customers)}


def lot_sizing(random, items=2, periods=8):
    m, items, periods = pyo.ConcreteModel(), range(items), range(periods)
    demand, hours = {key: random.randint(0, 60) for key in product(items, periods)}, 150 * len(items)
    m.make, m.stock = (pyo.Var(items, periods, domain=pyo.NonNegativeReals) for _ in range(2))
    m.run = pyo.Var(items, periods, domain=pyo.Binary)
    m.balance = pyo.Constraint(
        items,
        periods,
        rule=lambda m, i, t: (m.stock[i, t - 1] if t else 0) + m.make[i, t] == demand[i, t] + m.stock[i, t],
    )
    m.final = pyo.Constraint(items, rule=lambda m, i: m.stock[i, periods[-1]] == 0)
    m.time = pyo.Constraint(periods, rule=lambda m, t: sum(2 * m.make[i, t] + 10 * m.run[i, t] for i in items) <= hours)
    m.setup = pyo.Constraint(items, periods, rule=lambda m, i, t: m.make[i, t] <= M * m.run[i, t])
    m.cost = pyo.Objective(expr=sum(m.stock.values()) + 90 * sum(m.run.values()))
    return m, {m.setup[i, t].name: min(sum(demand[i, s] for s in periods[t:]), (hours - 10) / 2) for i, t in demand}


def network_design(random, nodes=9):
    """One source, and arcs that lead away from it. An arc carries at most the demand that lies beyond it."""
    m, demand = pyo.ConcreteModel(), {n: random.randint(1, 30) for n in range(1, nodes)}
    arcs = sorted({(random.randrange(n), n) for n in demand for _ in range(3)})
    m.flow, m.build = pyo.Var(arcs, domain=pyo.NonNegativeReals), pyo.Var(arcs, domain=pyo.Binary)
    m.node = pyo.Constraint(
        list(demand),
        rule=lambda m, n: sum(m.flow[a] * ((a[1] == n) - (a[0] == n)) for a in arcs if n in a) == demand[n],
    )
    m.arc = pyo.Constraint(arcs, rule=lambda m, *a: m.flow[a] <= M * m.build[a])
    m.cost = pyo.Objective(expr=sum(m.flow[a] + random.randint(20, 90) * m.build[a] for a in arcs))
    beyond = {}
    for n in reversed(demand):
        beyond[n] = {n}.union(*(beyond[end] for start, end in arcs if start == n))
    return m, {m.arc[a].name: sum(map(demand.get, beyond[a[1]])) for a in arcs}


def unit_commitment(random, units=3, hours=6):
    m, units, hours = pyo.ConcreteModel(), range(units), range(hours)
    most, load = [random.randint(80, 200) for _ in units], [random.randint(20, 55) * len(units) for _ in hours]
    m.power, m.on = pyo.Var(units, hours, bounds=lambda _, g, t: (0, most[g])), pyo.Var(units, hours, domain=pyo.Binary)
    m.meet = pyo.Constraint(hours, rule=lambda m, t: sum(m.power[:, t]) == load[t])
    m.upper = pyo.Constraint(units, hours, rule=lambda m, g, t: m.power[g, t] <= M * m.on[g, t])
    m.lower = pyo.Constraint(units, hours, rule=lambda m, g, t: m.power[g, t] >= 20 - M * (1 - m.on[g, t]))
    m.ramp = pyo.Constraint(
        units, hours[1:], rule=lambda m, g, t: m.power[g, t] - m.power[g, t - 1] <= 40 + M * (1 - m.on[g, t - 1])
    )
    m.cost = pyo.Objective(expr=sum((10 + g) * m.power[g, t] + (400 - 90 * g) * m.on[g, t] for g, t in m.on))
    expert = {m.upper[g, t].name: min(most[g], load[t]) for g, t in m.on} | {row.name: 20 for row in m.lower.values()}
    return m, expert | {m.ramp[g, t].name: min(most[g], load[t]) - 40 for g, t in m.ramp}


def with_m(constraint, expert):
    """The constraint with the expert's M, if it has one."""
    if constraint.name not in expert:
        return constraint.expr
    sign = 1 if constraint.has_ub() else -1
    form, gain = generate_standard_repn(sign * constraint.body), M - expert[constraint.name]
    ((binary, c),) = ((v, c) for v, c in zip(form.linear_vars, form.linear_coefs, strict=True) if abs(c) == M)
    limit = constraint.ub if sign > 0 else -constraint.lb
    return sign * constraint.body + gain * (binary if c < 0 else 1 - binary) <= limit


MODELS = [facility_location, lot_sizing, network_design, unit_commitment]
