"""How far a solver's values are from obeying a rule."""

from __future__ import annotations

import numpy as np

from cpfc.algebra.linear import Floats
from cpfc.algebra.rows import Row
from cpfc.stamping.template import CurveStage, Region, Stage, Template


def distance(template: Template, region: Region, values: Floats, margin: Floats | float) -> Floats:
    """For each column of values, how far the region's worst row is broken. Strict rows must hold by `margin`."""

    def excess(row: Row) -> Floats:
        total = sum((float(c) * values[template.index[name]] for name, c in row.terms), np.zeros(values.shape[1]))
        return (total - float(row.bound)) / float(max(abs(c) for _, c in row.terms)) + margin * row.strict

    worst: Floats = np.max([np.zeros(values.shape[1]), *map(excess, (*region.rows, *region.open))], axis=0)
    return worst


def _off_stage(template: Template, stage: Stage, values: Floats, margin: Floats | float) -> Floats:
    if not isinstance(stage, CurveStage):
        return np.asarray(np.min([distance(template, region, values, margin) for region in stage.regions], axis=0))
    argument = sum(float(c) * values[template.index[name]] for name, c in stage.argument.terms)
    expected = stage.curve.array([argument + float(stage.argument.constant)], ())
    return np.asarray(abs(values[template.index[stage.name]] - expected))


def residuals(template: Template, values: Floats, margin: Floats | float) -> Floats:
    """The distance to the nearest region, in the stage where that is largest."""
    stages = (_off_stage(template, stage, values, margin) for stage in template.stages)
    worst: Floats = np.max([np.zeros(values.shape[1]), *stages], axis=0)
    return worst
