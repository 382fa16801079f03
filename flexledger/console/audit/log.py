import json
import re
from collections.abc import Iterator
from typing import Any

import msgspec
from django.contrib import admin
from django.contrib.auth import get_user_model
from django.db.models import F, Q, QuerySet
from django.http import HttpRequest
from django.utils import timezone
from django.utils.html import format_html

from flexledger.console.audit.parts import told
from flexledger.console.base.lists import ChoiceFilter, by_choice, by_days
from flexledger.console.base.matching import words_of
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, column
from flexledger.console.base.searching import matcher_of
from flexledger.core.calendar import london_text
from flexledger.core.text import words
from flexledger.eventlog import schema
from flexledger.eventlog.actors import PROVIDER_ACTORS, Actor
from flexledger.eventlog.history.kinds import kinds
from flexledger.eventlog.history.telling import entries, readable, sealed
from flexledger.eventlog.history.wording import hidden_types
from flexledger.eventlog.loose_text import folded
from flexledger.eventlog.models import MARKET, Chain, Record, record_id

_BODY_CHARACTERS_SHOWN = 50_000
_STAFF_OFFERED = 100


def _type_words(name: str) -> str:
    return re.sub(r"^(Api|Juc|Pin|Pqq)\b", lambda found: found[0].upper(), words(name.replace(".", " ")))


def _providers() -> list[tuple[int, str]]:
    return list(kinds["provider"].model._default_manager.order_by("name").values_list("pk", "name"))


def _words(description: str, part: str) -> Any:
    return admin.display(description=description)(lambda _, record: getattr(record.told, part) or None)


def _in_chain(records: QuerySet[Record], chain: int) -> QuerySet[Record]:
    # Naming the chain as well lets the database use the indexes that cover only the market.
    return records.filter(chain=chain, id__gte=record_id(chain, 0), id__lt=record_id(chain + 1, 0))


class ChainFilter(ChoiceFilter):
    """One chain at a time, since positions order events only within a chain."""

    title = "part of the log"
    parameter_name = "in_chain"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        used = set(Chain.objects.filter(position__gt=0).values_list("id", flat=True))
        return [
            (str(MARKET), "Market"),
            *((str(key), f"Readings of {name}") for key, name in _providers() if key in used),
        ]

    def value(self) -> str:
        chosen = super().value()
        return chosen if chosen and chosen in dict(self.lookup_choices) else str(MARKET)

    def choices(self, changelist: Any) -> Iterator[Any]:
        return iter(list(super().choices(changelist))[1:])

    def queryset(self, request: HttpRequest, queryset: QuerySet[Record]) -> QuerySet[Record]:
        return _in_chain(queryset, int(self.value()))


class TypeFilter(ChoiceFilter):
    title = "type"
    parameter_name = "of_type"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return sorted({(kind.name, _type_words(kind.name)) for kind in schema.all_types()})

    def queryset(self, request: HttpRequest, queryset: QuerySet[Record]) -> QuerySet[Record]:
        return queryset.filter(type=self.value()) if self.value() in dict(self.lookup_choices) else queryset


class ActorFilter(ChoiceFilter):
    title = "who"
    parameter_name = "by"

    _GROUPS = {
        "providers": ("Providers", PROVIDER_ACTORS),
        "portal": ("The portal", ("system:",)),
        "commands": ("Commands", ("command:",)),
        "operator-keys": ("Operator keys", ("operator-key:",)),
    }

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        """The staff who signed in last. Searching for a username finds anyone's events."""
        recent = get_user_model().objects.order_by(F("last_login").desc(nulls_last=True), "id")[:_STAFF_OFFERED]
        people = sorted(recent, key=lambda user: user.get_username())
        groups = [(code, label) for code, (label, _) in self._GROUPS.items()]
        return [*groups, *((f"staff:{user.pk}", user.get_full_name() or user.get_username()) for user in people)]

    def queryset(self, request: HttpRequest, queryset: QuerySet[Record]) -> QuerySet[Record]:
        if (chosen := self.chosen()) in self._GROUPS:
            return queryset.filter(
                Q(*(("actor__startswith", each) for each in self._GROUPS[chosen][1]), _connector=Q.OR)
            )
        return queryset.filter(actor=chosen) if chosen else queryset


@admin.register(Record)
class RecordAdmin(ViewOnlyAdmin):
    list_display = ["recorded", "who", "what", "why", "provider", "position"]
    list_display_links = ["recorded"]
    list_filter = [
        by_days("recorded_at", "day"),
        TypeFilter,
        by_choice("of_provider", "provider", _providers, lambda key: Q(provider_id=key)),
        ActorFilter,
        ChainFilter,
    ]
    search_fields = ["type"]
    search_help_text = "A position, a username, a provider, or words from the type of event"
    sortable_by = ()
    fields = ["what", ("who", "recorded"), ("why", "provider"), ("of_type", "place")]

    recorded = column(
        "recorded_at", "When", lambda at: format_html('<span class="whitespace-nowrap">{}</span>', london_text(at))
    )
    of_type = column("type", "Type", _type_words)
    who = _words("Who", "who")
    what = _words("What", "what")
    why = _words("Why", "why")
    provider = _words("Provider", "provider")

    def get_queryset(self, request: HttpRequest) -> QuerySet[Record]:
        unsealed = Record.objects.exclude(id__in=sealed(timezone.now()))
        return told(unsealed.exclude(type__in=hidden_types(request.user.has_perm)), entries)

    def searched(self, request: HttpRequest) -> QuerySet[Record]:
        return _in_chain(self.get_queryset(request), MARKET)

    def get_search_results(self, request: HttpRequest, queryset: QuerySet[Record], search_term: str) -> Any:
        if re.fullmatch("[0-9]{1,12}", digits := search_term.strip().replace(",", "")):
            chains = Chain.objects.values_list("id", flat=True)
            return queryset.filter(id__in=[record_id(chain, int(digits)) for chain in chains]), False
        name = search_term.strip()
        if name and name.isprintable() and (user := get_user_model().objects.filter(username=name).first()):
            return queryset.filter(actor=Actor.staff(user.pk).name), False
        for word in words_of(folded(search_term)):
            # The log has the past tense, so "override" must find "overridden", and "approval" "approved".
            stem = re.sub("(?<=[a-z]{4})(ings?|ions?|als?|e[ds]?|s|y)$", "", word)
            types = [kind.name for kind in schema.all_types() if stem in kind.name]
            providers = matcher_of(request).keys(kinds["provider"].model, frozenset(("ref", "name")), word)
            queryset = queryset.filter(Q(type__in=types) | Q(provider_id__in=providers))
        return queryset, False

    @admin.display(description="Place in the log")
    def place(self, record: Record) -> str:
        return f"{'Market' if record.chain == MARKET else 'Readings'} position {record.position:,}"

    def sections(self, record: Record) -> list[Section]:
        folded = format_html(
            '<details><summary class="fl-link">Show its data and hash</summary>'
            '<pre class="fl-code">{} version {}, by {}\nSHA-256 {}\n\n{}</pre></details>',
            *(record.type, record.version, record.actor, bytes(record.hash).hex(), _data(record)),
        )
        return [Section("As stored", note="For auditors and support.", figure=folded)]


def _data(record: Record) -> str:
    if read := readable(record):
        event = msgspec.structs.asdict(read.event)
        shown = {name: f"{len(v):,} packed bytes" if isinstance(v, bytes) else v for name, v in event.items()}
        text = json.dumps(msgspec.to_builtins(shown), indent=2, ensure_ascii=False)
    else:
        text = bytes(record.body).decode(errors="replace")
    if len(text) > _BODY_CHARACTERS_SHOWN:
        text = f"{text[:_BODY_CHARACTERS_SHOWN]}\n… and {len(text) - _BODY_CHARACTERS_SHOWN:,} more characters"
    return text
