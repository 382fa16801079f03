import json
from collections.abc import Iterator
from typing import Any

import msgspec
from django.contrib import admin, messages
from django.contrib.auth import get_user_model
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone
from django.utils.html import format_html

from flexledger.core.text import count
from flexledger.eventlog import jobs, schema
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.models import MARKET, Chain, Embargo, Job, Record, chain_name, record_id
from flexledger.interfaces.admin import ViewOnlyAdmin, column, instant, link, needs

_BODY_CHARACTERS_SHOWN = 50_000


def staff(request: HttpRequest) -> Actor:
    return Actor.staff(request.user.pk)


def actor_name(actor: str) -> str:
    kind, _, number = actor.partition(":")
    user = get_user_model().objects.filter(pk=number).first() if kind == "staff" else None
    return f"{actor} ({user})" if user else actor


def logged_at(path: str, description: str = "In the log") -> Any:
    """A field that links to the market event at the position in this attribute."""
    return column(path, description, lambda at: link(Record(id=record_id(MARKET, at)), f"Market position {at:,}"))


class ChainFilter(admin.SimpleListFilter):
    """One chain at a time, since positions order events only within a chain."""

    title = "chain"
    parameter_name = "in_chain"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        others = Chain.objects.exclude(id=MARKET).order_by("id")
        return [(str(MARKET), "Market"), *((str(chain.id), str(chain).capitalize()) for chain in others)]

    def value(self) -> str:
        chosen = super().value()
        return chosen if chosen and chosen in dict(self.lookup_choices) else str(MARKET)

    def choices(self, changelist: Any) -> Iterator[Any]:
        return iter(list(super().choices(changelist))[1:])

    def queryset(self, request: HttpRequest, queryset: QuerySet[Record]) -> QuerySet[Record]:
        chain = int(self.value())
        return queryset.filter(id__gte=record_id(chain, 0), id__lt=record_id(chain + 1, 0)).defer("body")


class TypeFilter(admin.SimpleListFilter):
    title = "type"
    parameter_name = "of_type"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return sorted({(kind.name, kind.name) for kind in schema.all_types()})

    def queryset(self, request: HttpRequest, queryset: QuerySet[Record]) -> QuerySet[Record]:
        return queryset.filter(type=self.value()) if self.value() in dict(self.lookup_choices) else queryset


@admin.register(Record)
class RecordAdmin(ViewOnlyAdmin):
    list_display = ["position", "type", "actor", "recorded"]
    list_display_links = ["position", "type"]
    list_filter = [ChainFilter, TypeFilter]
    ordering = ["-id"]
    sortable_by = ()
    fields = ["in_chain", "position", "type", "version", "caused_by", "recorded", "sha256", "content"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Record]:
        return Record.objects.exclude(id__in=Embargo.objects.filter(until__gt=timezone.now()).values("id"))

    recorded = instant("recorded_at", "Recorded")
    in_chain = column("chain", "Chain", chain_name)
    caused_by = column("actor", "Actor", actor_name)
    sha256 = column("hash", "Hash", lambda value: bytes(value).hex())

    @admin.display(description="Content")
    def content(self, record: Record) -> str:
        event = msgspec.structs.asdict(record.decoded().event)
        shown = {name: f"{len(v):,} packed bytes" if isinstance(v, bytes) else v for name, v in event.items()}
        text = json.dumps(msgspec.to_builtins(shown), indent=2, ensure_ascii=False)
        if len(text) > _BODY_CHARACTERS_SHOWN:
            text = f"{text[:_BODY_CHARACTERS_SHOWN]}\n… and {len(text) - _BODY_CHARACTERS_SHOWN:,} more characters"
        return format_html('<pre class="fl-code">{}</pre>', text)


@admin.register(Job)
class JobAdmin(ViewOnlyAdmin):
    list_display = ["kind", "run", "state", "attempts", "due", "error"]
    list_filter = ["state"]
    ordering = ["-id"]
    fields = ["kind", "run", "stage", "arguments", "state", "attempts", "due", "finished", "worker", "error"]
    actions = ["try_again"]

    due = instant("due_at", "Due")
    finished = instant("finished_at", "Finished")

    has_retry_permission = needs("eventlog.change_job")

    @admin.action(description="Try the selected failed jobs again", permissions=["retry"])
    def try_again(self, request: HttpRequest, queryset: QuerySet[Job]) -> None:
        revived = jobs.retry(queryset.values_list("id", flat=True), now=timezone.now())
        messages.success(request, f"{count(revived, 'failed job')} will be tried again.")
