"""Gives a log from an earlier release its histories, with no need for a rebuild."""

from contextlib import suppress
from typing import Any

import msgspec
from django.db import migrations

from flexledger.eventlog import bulk, schema
from flexledger.eventlog.history.index import mentions_in
from flexledger.eventlog.models import MARKET, record_id

EVENTS_AT_ONCE = 1_000


def index_earlier_events(apps: Any, schema_editor: Any) -> None:
    Record, Mention = apps.get_model("eventlog", "Record"), apps.get_model("eventlog", "Mention")
    Mention.objects.all()._raw_delete(schema_editor.connection.alias)
    market, last = Record.objects.filter(id__lt=record_id(MARKET + 1, 0)).order_by("id"), 0
    while rows := list(market.filter(id__gt=last)[:EVENTS_AT_ONCE]):
        read = []
        for row in rows:
            # Damage is for verify_log to report, which it can do only once the database has been migrated.
            with suppress(schema.UnknownEventType, msgspec.DecodeError):
                event = schema.decode(row.type, row.version, bytes(row.body))
                read.append(schema.Recorded(event, row.chain, row.position, row.actor, row.recorded_at))
        bulk.insert(Mention, (Mention(**columns) for columns in mentions_in(read)))
        last = rows[-1].id


class Migration(migrations.Migration):
    dependencies = [("eventlog", "0003_history")]

    operations = [migrations.RunPython(index_earlier_events, migrations.RunPython.noop)]
