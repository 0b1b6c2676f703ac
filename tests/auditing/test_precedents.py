"""A proof is only carried over to a row for which it holds."""

from random import Random

import pytest

import cpfc
from benchmarks.lo_corridor import lo_corridor
from cpfc.algebra.budget import Budget
from cpfc.auditing import implied
from cpfc.auditing.system import System
from cpfc.formats.matching import read_model
from tests.support.common import cases


@pytest.mark.parametrize("drops", [False, True])
@pytest.mark.parametrize("seed", range(cases(3)))
def test_rows_that_look_alike_are_implied_only_where_their_numbers_agree(seed, drops, tmp_path):
    """The budget pays for a few LPs, so precedents must settle the rest."""
    random, rows, expected = Random(seed), [], set()
    for t in range(400):
        first, second, both = 4, 5, 9
        if t > 1:
            first, second, both = random.randint(3, 5), random.randint(4, 6), random.randint(8, 10)
        relation = "<=" if t < 2 or random.random() < 0.8 else ">="
        rows += [f" x{t} - y{t} <= {first}", f" y{t} - z{t} {relation} {second}", f" x{t} - z{t} <= {both}"]
        expected |= {3 * t + 2} if relation == "<=" and first + second <= both else set()
    (path := tmp_path / "m.lp").write_text("\n".join(["min", " obj: x0", "st", *rows, "end"]))
    system = System(read_model(path, None, {}, {}).model)
    found = implied.by_lp(system, system.lines, range(2, 1200, 3), Budget(2_000, "a test"), drops)
    assert {row: set(proof.rows) for row, proof in found if proof} == {row: {row - 1, row - 2} for row in expected}


def test_of_two_rows_that_imply_each_other_one_stays(tmp_path):
    rows = [f" {scale} x{t} + {scale} y{t} <= {7 * scale}" for t in range(50) for scale in (1, 2)]
    (path := tmp_path / "m.lp").write_text("\n".join(["min", " obj: x0", "st", *rows, "end"]))
    system = System(read_model(path, None, {}, {}).model)
    order = Random(0).sample(range(100), 100)
    gone = [row for row, proof in implied.by_lp(system, system.lines, order, Budget(10**6, "a test"), True) if proof]
    assert sorted(row // 2 for row in gone) == list(range(50))


def test_a_long_model_loses_its_implied_rows_in_every_step(tmp_path):
    (path := tmp_path / "lo.lp").write_text(lo_corridor(2, 110, differing=True))
    assert {f"d2_0_{t}" for t in range(110)} <= set(cpfc.audit(path).redundant_rows)
