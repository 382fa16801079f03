"""The page of silent meters."""

from collections.abc import Sequence
from datetime import datetime

from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from flexledger.console.base.pages import render_page
from flexledger.console.base.parts import badge, link
from flexledger.console.base.remedies import (
    Alerts,
    contact,
    form_for,
)
from flexledger.core.calendar import london_text
from flexledger.core.text import count
from flexledger.dispatch.queries.silence import SilentMeter, silent_meters
from flexledger.metering.models import Upload
from flexledger.registry.models import Unit
from flexledger.web.times import ago

HEADER = ["Unit", "Provider", "Zone", "Last reading", "Needed"]

_MOST_SHOWN = 500


def rows(meters: Sequence[SilentMeter], *, now: datetime) -> list[list[object]]:
    units = Unit.objects.select_related("provider", "zone").in_bulk([meter.unit_id for meter in meters])
    return [
        [
            link(unit := units[meter.unit_id]),
            unit.provider,
            unit.zone,
            ago(meter.last_at, now) if meter.last_at else f"None for {count(meter.days_searched, 'day')}",
            badge("Now", "bad") if meter.needed_at <= now else london_text(meter.needed_at),
            [contact(unit.provider_id), form_for(Upload, "upload", provider_id=unit.provider_id)],
        ]
        for meter in meters
    ]


def silent_meters_page(request: HttpRequest) -> HttpResponse:
    if not request.user.has_perm("metering.view_unitday"):
        raise PermissionDenied
    meters = silent_meters(now=(now := timezone.now()))
    note = f"The first {_MOST_SHOWN} of {len(meters):,}." if len(meters) > _MOST_SHOWN else ""
    table = Alerts("Soonest needed first", HEADER, rows(meters[:_MOST_SHOWN], now=now), left=5, note=note)
    explanation = (
        "Units that have an event or an availability window within a day, and have sent no recent reading. "
        "The operator's parameters say how recent."
    )
    return render_page(request, "Silent meters", explanation=explanation, sections=[table])
