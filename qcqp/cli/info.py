"""`qcqp info`."""

from argparse import Namespace
from typing import Any

import numpy as np

from qcqp.cli.files import read_model
from qcqp.cli.interrupts import Interrupts
from qcqp.cli.screen import Screen, facts
from qcqp.model.model import Model
from qcqp.runtime.arrays import Mask


def run(options: Namespace, screen: Screen, interrupts: Interrupts) -> int:
    model = read_model(options, interrupts)
    about = interrupts.wait_for(lambda: _describe(model))
    if options.json:
        screen.json(about)
    else:
        screen.lines(facts([("file", options.file), *_sentences(about)]))
    return 0


def _describe(model: Model) -> dict[str, Any]:
    domains, is_quadratic = model.declared, ~model.rows.is_affine
    binary = domains.is_discrete & (domains.lower == 0) & (domains.upper == 1) & domains.is_two_valued
    has_gaps = (np.diff(domains.piece_ptr) > 1) & ~binary
    has_lower, has_upper = np.isfinite(domains.lower), np.isfinite(domains.upper)
    has_lo, has_hi = np.isfinite(model.lo), np.isfinite(model.hi)
    objective, rows = model.objective, model.rows
    sizes = np.abs(np.concatenate([part for f in (objective, rows) for part in (f.term_coef, f.linear.data)]))
    span = {"smallest": float(sizes.min()), "largest": float(sizes.max())} if len(sizes) else None
    affine = "linear" if objective.nonzeros else "constant"
    return {
        "sense": "maximize" if model.maximize else "minimize",
        "objective": affine if objective.is_affine[0] else "quadratic",
        "variables": model.n,
        "variable_types": _counts(
            continuous=~domains.integer & ~binary & ~has_gaps,
            binary=binary,
            integer=domains.integer & ~binary & ~has_gaps,
            with_gaps=has_gaps,
        ),
        "variable_bounds": _counts(
            two_sided=has_lower & has_upper, one_sided=has_lower ^ has_upper, free=~has_lower & ~has_upper
        ),
        "constraints": model.m,
        "constraint_types": _counts(linear=~is_quadratic, quadratic=is_quadratic),
        "constraint_sides": _counts(
            equal=model.lo == model.hi,
            one_sided=has_lo ^ has_hi,
            ranged=has_lo & has_hi & (model.lo < model.hi),
            free=~has_lo & ~has_hi,
        ),
        "nonzeros": {"objective": int(objective.nonzeros), "constraints": int(rows.nonzeros)},
        "coefficients": span,
    }


def _sentences(about: dict[str, Any]) -> list[tuple[str, str]]:
    nonzeros, sizes = about["nonzeros"], about["coefficients"]
    pairs = [
        ("objective", f"{about['sense']}, {about['objective']}"),
        ("variables", f"{about['variables']:,}"),
        ("  types", _listed(about["variable_types"])),
        ("  bounds", _listed(about["variable_bounds"])),
        ("constraints", f"{about['constraints']:,}"),
        ("  types", _listed(about["constraint_types"])),
        ("  sides", _listed(about["constraint_sides"])),
        (
            "nonzeros",
            f"{nonzeros['objective']:,} in the objective, {nonzeros['constraints']:,} in constraints",
        ),
        ("coefficients", f"{sizes['smallest']:.3g} to {sizes['largest']:.3g} in size" if sizes else ""),
    ]
    return [(label, text) for label, text in pairs if text]


def _counts(**masks: Mask) -> dict[str, int]:
    return {name: int(mask.sum()) for name, mask in masks.items()}


def _listed(counts: dict[str, int]) -> str:
    words = {"with_gaps": "with gaps", "two_sided": "two-sided", "one_sided": "one-sided"}
    return ", ".join(f"{count:,} {words.get(name, name)}" for name, count in counts.items() if count)
