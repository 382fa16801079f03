"""What a provider has to do, and by when. Each source takes the same few queries for any size of provider."""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

from flexledger.auctions.queries.bidding import closing_soon
from flexledger.baselines.queries.unnominated import missing_nominations
from flexledger.core.calendar import END_OF_TIME, date_text, from_minute, london_text
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.dispatch.queries import instructions, today
from flexledger.reports.queries import follow_ups_due, gaps_due
from flexledger.settlement.payment_warnings import for_awards
from flexledger.settlement.queries.bills import statements_to_check
from flexledger.trades.queries.declarations import declarations_due
from flexledger.web.times import length_text, readable
from flexledger.website.assets.units import MENDED_AT
from flexledger.website.base.blocks import Task, Tone
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page
from flexledger.website.base.units import unit_name

MOST_OF_A_KIND, AWARDS_CHECKED = 5, 50
SOON = timedelta(days=1)


class Due(NamedTuple):
    text: str
    url: str
    hint: str
    at: datetime | None
    """`None` has no deadline, so it comes last."""
    verb: str = "Due"

    def as_task(self, now: datetime) -> Task:
        if self.at is None:
            return Task(self.text, self.url, "To do", "plain", self.hint)
        if self.at <= now:
            return Task(self.text, self.url, "Now", "bad", self.hint)
        tone: Tone = "warning" if self.at - now <= SOON else "info"
        hint = f"{self.verb} {london_text(self.at)}. {self.hint}"
        return Task(self.text, self.url, f"In {length_text(self.at - now)}", tone, hint)


Source = Callable[[int, datetime], Iterator[Due]]


def _signals(provider_id: int, now: datetime) -> Iterator[Due]:
    """Only counted, because showing what a signal says would be its delivery."""
    if waiting := today.signals_to_acknowledge(provider_id=provider_id, now=now).count():
        hint = "The control room is waiting to hear from you."
        yield Due(f"Acknowledge {count(waiting, 'instruction')}", url_of("today"), hint, now)
    if (
        events := instructions.standing(today.until_tomorrow_ends(now))
        .owned_by(provider_id)
        .exclude(group=None)
        .count()
    ):
        hint = "See when to deliver, and how much."
        yield Due(f"You have {count(events, 'event')} today or tomorrow", url_of("today"), hint, now)
    elif window := today.coming_windows(provider_id=provider_id, now=now).first():
        hint = "If you cannot deliver, declare it unavailable."
        text = "A window is open" if window.starts_at <= now else "Be ready for your next window"
        yield Due(text, url_of("today"), hint, window.starts_at, "Opens")


def _stops(provider_id: int, now: datetime) -> Iterator[Due]:
    for stop in today.stops_in_force(provider_id=provider_id)[: MOST_OF_A_KIND + 1]:
        hint = "While it is stopped, its awards cannot be called and earn no availability."
        yield Due(f"Restore {unit_name(stop.unit)} when it can run", url_of("restore-unit", stop.unit.ref), hint, now)


def _forms(provider_id: int, now: datetime) -> Iterator[Due]:
    for row in today.notices_owing_a_form(provider_id=provider_id).exclude(form_due_at=None)[: MOST_OF_A_KIND + 1]:
        text, hint = f"Send the unavailability form for {row.award.ref}", "Your notice cannot be accepted without it."
        yield Due(text, url_of("notice-form", row.id), hint, row.form_due_at)


def _closing(provider_id: int, now: datetime) -> Iterator[Due]:
    for each in closing_soon(provider_id=provider_id, most=MOST_OF_A_KIND + 1, now=now):
        name = f"{each.name} for {date_text(each.day)}" if each.day else each.name or each.ref
        url = url_of("auction", each.ref, each.day) if each.day else url_of("trade", each.ref)
        if each.bids:
            text, hint = (
                f"Check your {'bid' if each.bids == 1 else 'bids'} in {name}",
                "You can make changes until then.",
            )
        else:
            text, hint = f"Bid in {name}", "You have not bid yet."
        yield Due(text, url, hint, each.closes_at, "Closes")


def _declarations(provider_id: int, now: datetime) -> Iterator[Due]:
    for each in declarations_due(provider_id=provider_id, most=MOST_OF_A_KIND + 1, now=now):
        text = f"Declare {each.award.ref} for the week of {date_text(each.week.monday)}"
        url = url_of("declare", each.award.ref, each.week.monday)
        yield Due(text, url, "If you do nothing, all that was awarded is offered.", each.week.cut_off_at)


def _nominations(provider_id: int, now: datetime) -> Iterator[Due]:
    for each in missing_nominations(provider_id=provider_id, now=now):
        hint = f"It has none from {london_text(each.needed_at)}, and cannot be paid for an event without one."
        hint += " It is too late for the first of that time." * each.is_late
        text = f"Nominate a baseline for {unit_name(each.unit)}"
        yield Due(text, url_of("nominations", each.unit.ref), hint, each.due_at)


def _gaps(provider_id: int, now: datetime) -> Iterator[Due]:
    for each in gaps_due(provider_id=provider_id, now=now):
        hint = f"Readings are missing for {count(each.minutes, 'minute')} of {count(each.events, 'event')}."
        text = f"Send the missing readings for {each.month.name}"
        yield Due(text, url_of("gaps"), f"{hint} Time with no reading earns nothing.", each.due_at)


def _statements(provider_id: int, now: datetime) -> Iterator[Due]:
    for each in statements_to_check(provider_id=provider_id):
        url, amount = url_of("statement", each.month), f"It is {pounds(each.total_pence)} before VAT."
        if each.has_open_query:
            yield Due(f"Follow the query on {each.month.name}", url, f"{amount} Its invoice waits for the query.", None)
        elif each.due_at is None:
            yield Due(
                f"Check {each.month.name} and send your invoice", url, f"{amount} It is paid on your invoice.", None
            )
        else:
            at = each.due_at if each.due_at > now else None  # A late bill is not the provider's deadline.
            hint = f"{amount} Query anything that looks wrong."
            yield Due(f"Check your statement for {each.month.name}", url, hint, at, "Due to become final")


def _follow_ups(provider_id: int, now: datetime) -> Iterator[Due]:
    for row in follow_ups_due(provider_id=provider_id)[: MOST_OF_A_KIND + 1]:
        text = f"Explain the event of {london_text(row.instruction.starts_at)}"
        yield Due(text, url_of("follow-up", row.id), f"Award {row.award.ref} did not deliver it.", row.form_due_at)


_SOURCES: list[tuple[Source, str, str]] = [
    (_signals, "today", ""),
    (_stops, "stops", "More units are stopped"),
    (_forms, "unavailability", "More unavailability forms are due"),
    (_closing, "trades", "More trades or auctions close this week"),
    (_declarations, "declarations", "More awards have a declaration due"),
    (_nominations, "baselines", "More units need a nomination"),
    (_gaps, "gaps", "More months lack readings"),
    (_statements, "statements", "More statements are waiting"),
    (_follow_ups, "follow-ups", "More events need explaining"),
]
"""Each gives the soonest first. It is shown only to those who may open the page that lists all of its kind."""


def _payment_warnings(page: Page) -> Iterator[Due]:
    """Those about the provider or an award. A unit's need a trial of its baseline, so they are on its own page."""
    own, now = page.provider_id, page.now
    awards = list(today.open_awards(provider_id=own, now=now)[:AWARDS_CHECKED])
    found = for_awards(awards, provider_id=own, most_units=0, now=now) if awards else []
    mendable = [each for each in found if each.who == "provider" and each.code != "units-unchecked"]
    for each in mendable[:MOST_OF_A_KIND]:
        name, _ = MENDED_AT.get(each.code, ("awards", False))
        if page.may_open(name):
            text = readable(": ".join(filter(None, [each.place, each.cause])))
            yield Due(text, url_of(name), f"This could stop you being paid. {each.remedy}", each.due_at)


def things_due(page: Page) -> list[Due]:
    """The soonest first."""
    found = []
    for source, listed_at, more in _SOURCES:
        if page.may_open(listed_at):
            own = list(source(page.provider_id, page.now))
            found += own[:MOST_OF_A_KIND]
            found += [each._replace(text=more, url=url_of(listed_at), hint="") for each in own[MOST_OF_A_KIND:][:1]]
    return sorted([*found, *_payment_warnings(page)], key=lambda each: each.at or from_minute(END_OF_TIME))
