"""The page of month-to-date earnings: every provider's, or one provider's by award."""

from urllib.parse import urlencode

from django.http import HttpResponse

from flexledger.background import kinds
from flexledger.console.base.operations import Call
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, joined, link_to
from flexledger.console.settlement.month_end import month_asked
from flexledger.core.calendar import Month, london_text
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.registry import queries as registry
from flexledger.registry.models import Provider
from flexledger.reports import earnings

_AMOUNTS = ["Availability", "Utilisation", "Total before VAT"]


def _amounts(*each: earnings.Earnings | earnings.AwardEarnings) -> list[str]:
    names = ("availability_pence", "utilisation_pence", "total_pence")
    return [pounds(sum(getattr(one, name) for one in each)) for name in names]


def _held(number: int) -> str:
    return f"{count(number, 'award')} held, and left out" if number else ""


def _by_award(provider: Provider, month: Month, call: Call) -> Section:
    found, rows = earnings.to_date(provider_id=provider.id, month=month, now=call.now), []
    for each in found.awards:
        missing = f"{each.missing_minutes:,} min missing" if each.missing_minutes else ""
        notes = "; ".join(filter(None, [each.held and f"Held: {each.held}", missing, each.caveat]))
        rows.append([each.award, each.scheme, notes, each.events, *([""] * 3 if each.held else _amounts(each))])
    rows.append(["Total", "", _held(found.held_awards), "", *_amounts(found)])
    return Section(provider.name, ["Award", "Scheme", "Notes", "Events", *_AMOUNTS], rows, left=3)


def _by_provider(url: str, month: Month, call: Call) -> Section:
    found = earnings.by_provider(month=month, now=call.now)
    rows = [
        [link_to(f"{url}?{urlencode({'month': month, 'provider': p.ref})}", p), _held(e.held_awards), *_amounts(e)]
        for p, e in found.items()
    ]
    rows.append(["Total", _held(sum(each.held_awards for each in found.values())), *_amounts(*found.values())])
    return Section("By provider", ["Provider", "Notes", *_AMOUNTS], rows, left=2)


def is_large(call: Call) -> bool:
    month, ref = month_asked(call, default=Month.containing(call.now)), call.request.GET.get("provider")
    return kinds.SETTLING.is_large([month], None if ref is None else registry.provider(ref).id)


def page(pages: ViewOnlyAdmin, call: Call) -> HttpResponse:
    asked, url, current = call.request.GET, pages.url("month_to_date"), Month.containing(call.now)
    month = month_asked(call, default=current)
    if "provider" in asked:
        table = _by_award(registry.provider(asked["provider"]), month, call)
    else:
        table = _by_provider(url, month, call)
    # The last days of a month are paid with the next under a weekly scheme.
    others = joined([link_to(f"{url}?month={each}", each.name) for each in map(current.plus, (-1, 0, 1))])
    return pages.page(
        call.request,
        f"Estimated earnings for {month.name}, to {london_text(call.now)}",
        explanation=earnings.NOTE,
        sections=[table, Section("Choose a month", note=others)],
    )
