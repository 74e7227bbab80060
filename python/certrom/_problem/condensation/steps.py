"""The order in which a draft is rid of its penalties' loads, its ties and its multipliers."""

from __future__ import annotations

from dataclasses import replace

from certrom._problem.condensation.confinement import FindProduct, confined
from certrom._problem.condensation.defects import dependent_rows, empty_rows
from certrom._problem.condensation.draft import Draft
from certrom._problem.condensation.elimination import (
    eliminated,
    with_single_multipliers,
    without_ties,
)
from certrom._problem.condensation.fixed_rows import find_doubles, find_multipliers, find_ties
from certrom._problem.condensation.penalties import penalty_steps, with_penalties_lifted
from certrom._problem.definition import Definition


def is_worth_a_try(draft: Draft) -> bool:
    """Judges by the operator alone."""
    return bool(
        not draft.scales.all()
        or find_ties(draft)
        or find_doubles(draft)
        or next(penalty_steps(draft), None)
    )


def condensed(draft: Draft, given: Definition, find_product: FindProduct) -> Draft:
    """As far as it goes. Its `findings` say what was done, and its `defect` what was wrong."""
    if defect := empty_rows(draft, given):
        return replace(draft, defect=defect)
    draft = with_penalties_lifted(draft)
    if (ties := find_ties(draft)) is not None and len(ties.rows) < draft.size:
        if (untied := without_ties(draft, ties)) is draft:
            return replace(draft, defect=dependent_rows(draft, ties))
        draft = untied
    single = draft
    if (doubles := find_doubles(draft)) is not None:
        single = with_single_multipliers(draft, *doubles)
    if defect := empty_rows(single, given):
        return replace(draft, defect=defect)
    if (multipliers := find_multipliers(single)) is None:
        return draft
    found = eliminated(single, multipliers) or confined(single, multipliers, find_product)
    return found or replace(draft, defect=dependent_rows(single, multipliers))
