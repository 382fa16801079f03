"""What a provider must accept and answer before it is given an overarching contract."""

from collections.abc import Iterator
from typing import Annotated

import msgspec

from flexledger.core.errors import Problem
from flexledger.core.values import whole

AGREEMENT_SECTIONS = {
    "glossary": "Glossary to the General Terms and Conditions",
    "general-terms": "General Terms and Conditions",
    "service-terms": "Service Terms",
    "management-system": "Annex 1: Flexibility Management System",
    "trade-rules": "Annex 2: Trade Rules",
    "special-requirements": "Annex 3: Special Requirements",
}
SELF_BILLING = "self-billing"
DOCUMENTS = {**AGREEMENT_SECTIONS, SELF_BILLING: "Self-Billing Agreement"}

PASSED, REFERRED, FAILED = "passed", "referred", "failed"
MAX_ANSWER_MINUTES = 100_000


class Answers(msgspec.Struct, frozen=True, kw_only=True):
    """The pre-qualification questionnaire. The log stores it, so fields may be added but not changed."""

    will_build_api: bool
    """A provider that will not can still pass, but cannot offer a product that `needs_api`."""
    can_send_metering: bool
    response_minutes: Annotated[int, whole(0, MAX_ANSWER_MINUTES)]
    hold_minutes: Annotated[int, whole(0, MAX_ANSWER_MINUTES)]
    mandatory_exclusion_applies: bool
    discretionary_exclusion_applies: bool
    accepts_confidentiality: bool


def failures(answers: Answers, *, slowest_response: int, shortest_hold: int) -> Iterator[Problem]:
    is_quick, lasts = answers.response_minutes <= slowest_response, answers.hold_minutes >= shortest_hold
    is_admissible = not answers.mandatory_exclusion_applies
    criteria = [
        ("can_send_metering", answers.can_send_metering, "you must be able to send metering data"),
        ("response_minutes", is_quick, f"your assets must respond within {slowest_response} minutes"),
        ("hold_minutes", lasts, f"your assets must hold a response for at least {shortest_hold} minutes"),
        ("mandatory_exclusion_applies", is_admissible, "no mandatory ground for exclusion may apply"),
        ("accepts_confidentiality", answers.accepts_confidentiality, "you must accept the duty of confidentiality"),
    ]
    return (Problem(place, cause, "pqq-criteria") for place, is_met, cause in criteria if not is_met)
