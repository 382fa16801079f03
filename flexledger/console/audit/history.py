"""The history at the foot of every record's page."""

import re
from typing import Any

from django.http import HttpRequest
from django.utils import timezone

from flexledger.console.base.pages import on_every_record
from flexledger.console.base.parts import Section, joined, link, link_to
from flexledger.core.calendar import london_text
from flexledger.eventlog.history.telling import Entry, has_history, history_of

SHOWN = 20
_BEFORE = "history_before"


@on_every_record
def history(request: HttpRequest, record: Any) -> Section | None:
    if not has_history(type(record)):
        return None
    asked = request.GET.get(_BEFORE, "")
    before = int(asked) if re.fullmatch("[0-9]{1,18}", asked) else None
    found = history_of(record, may=request.user.has_perm, now=timezone.now(), before=before, limit=SHOWN + 1)
    may_see_log = request.user.has_perm("eventlog.view_record")

    def row(entry: Entry) -> list[object]:
        when = london_text(entry.record.recorded_at)
        return [link(entry.record, when) if may_see_log else when, entry.who, entry.what, entry.why]

    links = [] if before is None else [link_to(request.path, "Newest")]
    if len(found) > SHOWN:
        links.append(link_to(f"{request.path}?{_BEFORE}={found[SHOWN - 1].record.id}", "Earlier history"))
    rows = [row(entry) for entry in found[:SHOWN]]
    return Section("History", ["When", "Who", "What", "Why"], rows, left=4, note=joined(links, " · "))
