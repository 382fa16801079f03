"""The form that takes a file of payments, and the tables of what became of its lines."""

from typing import Any

from django import forms
from django.utils.text import capfirst

from flexledger.console.base.columns import children
from flexledger.console.base.files import columns_section
from flexledger.console.base.forms import DatedSheetForm
from flexledger.console.base.operations import Call
from flexledger.console.base.pages import render_page
from flexledger.console.base.parts import Section, joined, link
from flexledger.core.calendar import date_text
from flexledger.core.errors import InvalidInput, Problem, Unclear
from flexledger.core.money import pounds
from flexledger.settlement.finance.matching import Match
from flexledger.settlement.finance.payment_files import read_payments
from flexledger.settlement.operations.payment_imports import import_payments
from flexledger.web.fields import beside_the_file

_LINES_SHOWN = 500


class PaymentsForm(DatedSheetForm):
    store_label = "Record the payments"

    positive = forms.ChoiceField(
        label="A positive amount is",
        required=False,
        choices=[("", "As the file shows"), ("out", "Money out"), ("in", "Money in")],
        help_text="For a file with one column of amounts.",
    )

    def adapt(self, record: None) -> None:
        self.initial = {"dates": "day-first"}


def _row(match: Match) -> list[object]:
    line, links = match.line, joined([link(each) for each in match.named])
    day, amount = date_text(line.day) if line.day else "", pounds(line.amount_pence) if line.amount_pence else ""
    return [capfirst(line.place), day, line.text, links, capfirst(match.note), f"{amount} {line.way or ''}"]


def _sections(matches: list[Match], *, dry_run: bool) -> list[Section]:
    """Unmatched lines that name a record come first, since the rest of a statement is other business."""
    ordered = sorted(matches, key=lambda each: not each.named)
    titles = {
        "matched": "Would be recorded" if dry_run else "Recorded",
        "unmatched": "Unmatched",
        "already": "Recorded before",
    }
    header, rest = (
        ["Where", "Date", "Reference", "Names", "Finding", "Amount"],
        "The import_payments command lists all.",
    )
    return [
        children(title, header, own, _row, left=5, most=_LINES_SHOWN, rest=rest)
        for outcome, title in titles.items()
        if (own := [each for each in ordered if each.outcome == outcome])
    ]


def take_file(call: Call, *, file: Any, decimal: Any, dates: Any, positive: Any, **context: Any) -> Any:
    with beside_the_file():
        read = read_payments(file.file, decimal=decimal or None, order=dates or None)
    dry_run = call.confirmed.only_checks
    try:
        found = import_payments(file=read, positive=positive or None, dry_run=dry_run, **call.stamp)
    except Unclear:
        raise InvalidInput([Problem("positive", "the file does not show this, so choose one")]) from None
    sections = _sections(found.matches, dry_run=dry_run)
    call.columns.extend(read.uses)
    call.findings.extend([Section("Summary", note=found.summary), *sections])
    call.confirmed.require([])
    sections.append(columns_section(read.uses))
    return render_page(call.request, "Import payments", explanation=found.summary, sections=sections, **context)
