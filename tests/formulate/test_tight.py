"""Idealness, checked by Qhull's list of vertices rather than by cpfc's."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection

from benchmarks import families
from tests.support.common import SPECS, compiled, size, stem


def system(data):
    """The LP relaxation as `matrix @ x <= bounds`, with each variable scaled to about one."""
    names = [v["name"] for v in data["variables"]]
    scale = np.array([max(1.0, abs(float(Fraction(v["upper"] or 1)))) for v in data["variables"]])
    rows = [
        ({v["name"]: s}, s * Fraction(v[e]))
        for v in data["variables"]
        for e, s in (("upper", 1), ("lower", -1))
        if v[e]
    ]
    for c in data["constraints"]:
        for sign in {"<=": [1], ">=": [-1], "=": [1, -1]}[c["sense"]]:
            rows.append(({n: sign * Fraction(k) for n, k in c["terms"].items()}, sign * Fraction(c["rhs"])))
    matrix = np.array([[float(terms.get(name, 0)) for name in names] for terms, _ in rows]) * scale
    norms = np.linalg.norm(matrix, axis=1)
    whole = [i for i, v in enumerate(data["variables"]) if v["type"] == "binary"]
    return matrix / norms[:, None], np.array([float(bound) for _, bound in rows]) / norms, whole


def vertices(matrix, bounds):
    corners = np.array([linprog(row, matrix, bounds, bounds=(None, None)).x for row in matrix])
    centre = corners.mean(axis=0)
    room = bounds - matrix @ centre
    flat = room < 1e-9
    basis = null_space(matrix[flat]) if flat.any() else np.eye(len(centre))
    if basis.shape[1] < 2:
        return corners
    halfspaces = np.column_stack([matrix[~flat] @ basis, -room[~flat]])
    return HalfspaceIntersection(halfspaces, np.zeros(basis.shape[1])).intersections @ basis.T + centre


def fractional(points, whole):
    return np.abs(points[:, whole] - np.round(points[:, whole])).max() > 1e-6


@pytest.mark.parametrize("goal", ["tight", "small"])
@pytest.mark.parametrize("path", sorted(SPECS.glob("paper/*.cpf")), ids=stem)
@pytest.mark.share(3)
def test_the_report_on_idealness_is_true(path, goal):
    data = compiled(path, goal=goal)
    matrix, bounds, whole = system(data)
    assert data["ideal"] == (not fractional(vertices(matrix, bounds), whole))
    assert data["ideal"] or (goal == "small" and any("/" in value for value in data["fractional_vertex"].values()))


def test_many_facets_give_way_to_the_extended_hull():
    data = compiled(families.minimum(7), goal="tight")
    assert (data["ideal"], size(data)[0]) == (True, 3)
    assert any(v["role"] == "added" and v["type"] == "real" for v in data["variables"])
    matrix, bounds, whole = system(data)
    costs = np.random.default_rng(0).normal(size=(40, matrix.shape[1]))
    found = [linprog(cost, matrix, bounds, bounds=(None, None), method="highs-ds").x for cost in costs]
    assert not fractional(np.array(found), whole)
