"""A trade's requirement and its proposal, as tables for staff."""

from collections.abc import Sequence

from django.utils.html import format_html

from flexledger.console.base.parts import Section, Tile, badge, link
from flexledger.console.trades.coverage import chart
from flexledger.core.calendar import from_minute, london_date, london_text
from flexledger.core.money import pounds, price_text, with_pence
from flexledger.core.numbers import format_ratio
from flexledger.core.power import format_kw, format_mw, format_mwh
from flexledger.core.text import count, words
from flexledger.rules.requirements import DAYS, MONTHS, format_clock
from flexledger.trades.formats.results import PAYS_CEILINGS, in_words, price_or_blank, ranking_price
from flexledger.trades.models import Opportunity, Proposal, Stage
from flexledger.trades.queries.coverage import Coverage
from flexledger.trades.queries.entries import dispatch_order_of, records_of
from flexledger.trades.terms import Entry, ProposalTerms

TARGET_MET = "Target met"
_PROPOSALS_SHOWN = 20


def _mwh(watt_minutes: int) -> str:
    return f"{format_mwh(watt_minutes, places=3)} MWh"


def _some(names: Sequence[str], everything: Sequence[str]) -> str:
    first = everything.index(names[0]) if names else 0
    if len(names) == len(everything):
        return "All"
    if len(names) > 2 and list(names) == [*everything, *everything][first : first + len(names)]:
        return f"{names[0].capitalize()}–{names[-1].capitalize()}"
    return " ".join(name.capitalize() for name in names)


def requirement(opportunity: Opportunity, coverage: Coverage, proposal: ProposalTerms | None) -> Section:
    header = ["Period", "Months", "Days", "Time", "Hours", "Minimum MW", "Target MW", "Maximum MW"]
    rows, is_daily = [], opportunity.terms.term.clears_by_day
    for each in coverage.slots:
        slot, period = each.slot, each.slot.period
        days = f"{london_date(from_minute(slot.spans[0].start)):%a}" if is_daily else _some(period.days, DAYS)
        time = format_html('<span class="fl-unbroken">{}–{}</span>', *map(format_clock, (period.start, period.end)))
        row = [slot.id, _some(period.months, MONTHS), days, time]
        row += [
            format_ratio((slot.minutes, 60), places=1),
            *map(format_mw, (period.minimum_w, period.target_w, period.maximum_w)),
        ]
        if proposal:
            short = badge(format_mw(each.short_w), "bad") if each.short_w else ""
            row += [format_mw(each.offered_w), format_mw(each.accepted_w), short]
        rows.append(row)
    figure = chart(coverage.slots, records_of(proposal.entries) if proposal else None) if rows else ""
    if proposal is None:
        return Section("Requirement", header, rows, left=4, figure=figure)
    header += ["Offered MW", "Accepted MW", "Short MW"]
    return Section("Requirement against offers", header, rows, left=4, figure=figure)


def tiles(opportunity: Opportunity, coverage: Coverage, proposal: ProposalTerms | None) -> list[Tile]:
    slots = coverage.slots
    peak = max((each.slot.period.target_w for each in slots), default=0)
    hours = format_ratio((sum(each.slot.minutes for each in slots), 60), places=1)
    found = [Tile("Required at peak", f"{format_mw(peak)} MW", f"{hours} hours, in {count(len(slots), 'period')}")]
    if proposal is None:
        return found
    offered = max((each.offered_w for each in slots), default=0)
    accepted = max((each.accepted_w for each in slots), default=0)
    short = coverage.short_watt_minutes
    entries = [entry for entry in proposal.entries if not entry.excluded]
    providers, winners = len({entry.provider_id for entry in entries}), sum(bool(entry.accepted_w) for entry in entries)
    return [
        *found,
        Tile(
            "Offered at peak",
            f"{format_mw(offered)} MW",
            f"{count(len(entries), 'offer')}, from {count(providers, 'provider')}",
        ),
        Tile("Accepted at peak", f"{format_mw(accepted)} MW", count(winners, "offer")),
        Tile(
            TARGET_MET,
            f"{coverage.percent_met}%",
            f"Short in {count(len(proposal.shortfall_w), 'period')}" if short else "In every period",
            tone="warning" if short else "good",
        ),
        Tile("Expected cost", pounds(proposal.cost_pence), words(opportunity.terms.pricing)),
    ]


def _outcome(entry: Entry) -> str:
    if entry.accepted_w:
        return badge("Accepted", "good")
    return badge("Excluded", "warning") if entry.excluded else badge("Not accepted")


def periods_won(entry: Entry) -> str:
    """Out of those that it offered."""
    won = len(entry.accepted_w)
    return "" if entry.excluded else f"{won:,} of {won + sum(map(len, entry.lost.values())):,}"


def proposal_sections(opportunity: Opportunity, coverage: Coverage, proposal: Proposal) -> list[Section]:
    terms, names = proposal.terms, records_of(proposal.terms.entries)
    short = coverage.short_watt_minutes
    summary: list[list[object]] = [
        ["Expected cost", pounds(terms.cost_pence)],
        [
            "Shortfall against the target",
            f"{_mwh(short)} in {count(len(terms.shortfall_w), 'period')}" if short else "None",
        ],
    ]
    if terms.set_by and terms.saving_without_setter_pence is not None:
        saving, extra = terms.saving_without_setter_pence, terms.extra_shortfall_without_setter_wh or 0
        effect = f"would {'save' if saving >= 0 else 'cost'} {pounds(abs(saving))}"
        price = with_pence(str(terms.clearing_price))
        summary += [
            ["Clearing price", f"£{price}, set by {names[terms.set_by[0]]} in {terms.set_by[1]}"],
            [
                "Leaving that response out",
                f"{effect}, with {f'{_mwh(extra * 60)} more' if extra > 0 else 'no more'} shortfall",
            ],
        ]
    if terms.pays_ceilings:
        summary.append(["Clearing price", f"£{with_pence(str(terms.clearing_price))}: {PAYS_CEILINGS}"])
    latest = list(opportunity.proposals.order_by("-id")[:_PROPOSALS_SHOWN])
    summary += [[london_text(each.made_at), each.reason or "Cleared at the close"] for each in reversed(latest)]
    rows = [
        [
            link(names[entry.key], f"Long-term award {names[entry.key]}" if entry.award_id else None),
            _outcome(entry),
            in_words(accepted=len(entry.accepted_w), lost=entry.lost, excluded=entry.excluded),
            periods_won(entry),
            with_pence(ranking_price(opportunity.terms, entry)),
            format_kw(entry.offered_w),
            *map(price_or_blank, (entry.offered_availability_e4, entry.offered_utilisation_e4)),
            *map(price_or_blank, (entry.availability_price_e4, entry.utilisation_price_e4)),
        ]
        for entry in sorted(terms.entries, key=lambda entry: (not entry.accepted_w, bool(entry.excluded)))
    ]
    header = ["Response", "Outcome", "Why", "Periods won", "Ranking price, £", "kW"]
    header += ["Offered £/MW/h", "Offered £/MWh", "Paid £/MW/h", "Paid £/MWh"]
    if not opportunity.terms.product.pays_availability:
        header, rows = [*header[:6], *header[7::2]], [[*row[:6], *row[7::2]] for row in rows]
    title = "Result" if opportunity.stage == Stage.AWARDED else "Proposal"
    return [Section("Responses", header, rows, left=3), Section(title, rows=summary, left=2)]


def order_section(opportunity: Opportunity) -> Section:
    rows = [
        [
            link(each.award),
            each.award.provider,
            format_kw(max(w.capacity_w for w in each.windows)),
            price_text(each.price_e4),
        ]
        for each in dispatch_order_of(opportunity)
    ]
    return Section("The week's dispatch order", ["Award", "Provider", "kW", "£/MWh"], rows, left=2)
