"""From a book document to drafts for the operations."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

from flexledger.baselines.operations.supplied import BaselineDraft
from flexledger.core.calendar import MINUTES_PER_DAY, Interval, Span, parse_date
from flexledger.core.documents import Fields, parse_flag, parse_whole
from flexledger.core.errors import Problem, quote
from flexledger.core.files import MIB
from flexledger.core.inputs import parser_of
from flexledger.core.text import parse_ref, parse_text
from flexledger.core.values import Price
from flexledger.dispatch.operations.recorded import InstructionDraft, NoticeDraft
from flexledger.registry.formats.assets import Record
from flexledger.registry.models import Zone
from flexledger.registry.operations.records import ProviderDraft, UnitDraft, ZoneDraft
from flexledger.registry.values import Address, ProductCode, Resolution
from flexledger.rules import schemes
from flexledger.rules.assets import DEMAND_DOWN
from flexledger.rules.formats import terms as terms_format
from flexledger.rules.formats.series import read_series
from flexledger.rules.identifiers import parse_vat_number
from flexledger.rules.payments.case import Terms, Utilisation
from flexledger.rules.products import PRODUCTS, STANDARD_SCHEMES
from flexledger.trades.events import Traded
from flexledger.trades.operations.awards import AwardDraft
from flexledger.trades.terms import RunLimits
from flexledger.trades.values import Direction

MAX_BYTES = 256 * MIB


@dataclass
class Book:
    """The sound records of a book, and what is wrong with the rest."""

    problems: list[Problem]
    cautions: list[Problem] = field(default_factory=list)
    providers: list[ProviderDraft] = field(default_factory=list)
    zones: list[ZoneDraft] = field(default_factory=list)
    units: list[UnitDraft] = field(default_factory=list)
    assets: dict[str, Sequence[Record]] = field(default_factory=dict)
    """By unit."""
    baselines: list[BaselineDraft] = field(default_factory=list)
    awards: list[AwardDraft] = field(default_factory=list)
    instructions: list[InstructionDraft] = field(default_factory=list)
    notices: list[NoticeDraft] = field(default_factory=list)


class _Refs:
    """The refs of one kind of record that the book may use: its own, and those already stored."""

    def __init__(self, kind: str, stored: Collection[str]) -> None:
        self.kind, self.stored = kind, stored
        self.places: dict[str, str] = {}

    def records(
        self, root: Fields, *others: str, cautions: list[Problem] | None = None
    ) -> Iterator[tuple[Fields, str]]:
        """Each record with its ref, which is empty if it has no good one.

        Given `cautions`, a stray text or number is passed over with a warning: it cannot have been meant to move money.
        """
        known = {"ref", "note", *others}
        for fields in root.objects(f"{self.kind}s"):
            strays = [k for k, v in fields.values.items() if k not in known and not isinstance(v, list | dict)]
            if cautions is not None:
                cautions += [Problem(fields.place, f"the field {quote(name)} was not stored") for name in strays]
                known.update(strays)
            fields.allow_only(known)
            ref = fields.required("ref", parse_ref) or ""
            if ref and self.places.setdefault(ref, fields.place) != fields.place:
                fields.refuse(f"{quote(ref)} is also the ref of {self.places[ref]}", "ref")
            yield fields, ref

    def parse(self, value: object) -> str:
        ref = parse_ref(value)
        if ref not in self.places and ref not in self.stored:
            raise ValueError(f"unknown {self.kind} {quote(ref)}")
        return ref


def _unless_blank(parse: Callable[[object], str]) -> Callable[[object], str]:
    return lambda value: "" if isinstance(value, str) and not value.strip() else parse(value)


def read_book(document: object, *, stored: dict[str, Collection[str]]) -> Book:
    """`stored` has the refs of each kind (provider, zone and unit) that the portal already knows."""
    root = Fields.root(document)
    root.allow_only(("providers", "zones", "units", "awards", "title", "note"))
    book = Book(root.problems)
    providers, zones, units = (_Refs(kind, stored[kind]) for kind in ("provider", "zone", "unit"))

    for fields, ref in providers.records(
        root, "name", "address", "vat_number", "self_billing_until", "contracted", cautions=book.cautions
    ):
        name = fields.required("name", parse_text)
        address = fields.optional("address", _unless_blank(parser_of(Address)))
        vat_number = fields.optional("vat_number", _unless_blank(parse_vat_number))
        until, contracted = (fields.optional(name, parse_date) for name in ("self_billing_until", "contracted"))
        if name and fields.is_sound:
            book.providers.append(
                ProviderDraft(
                    place=fields.place,
                    ref=ref,
                    name=name,
                    address=address or "",
                    vat_number=vat_number or "",
                    self_billing_until=until,
                    contracted=contracted,
                )
            )
    for fields, ref in zones.records(root, "name", *Zone.NETWORK_FIELDS, cautions=book.cautions):
        name = fields.optional("name", parse_text)
        network = {key: fields.optional(key, _unless_blank(parse_text)) or "" for key in Zone.NETWORK_FIELDS}
        if fields.is_sound:
            book.zones.append(ZoneDraft(place=fields.place, ref=ref, name=name or ref, **network))
    for fields, ref in units.records(root, "provider", "zone", "minutes", "baseline", "assets", cautions=book.cautions):
        provider, zone = fields.required("provider", providers.parse), fields.required("zone", zones.parse)
        minutes, baseline = fields.required("minutes", parser_of(Resolution)), read_series(fields, "baseline")
        assets = [(each.place, each.values) for each in fields.objects("assets")]
        if provider and zone and minutes and fields.is_sound:
            book.assets |= {ref: assets} if assets else {}
            book.units.append(UnitDraft(place=fields.place, ref=ref, provider=provider, zone=zone, minutes=minutes))
            book.baselines.append(BaselineDraft(place=fields.place_of("baseline"), unit=ref, series=baseline))
    for fields, ref in _Refs("award", ()).records(
        root, "units", "provider", "zone", "stacked", *terms_format.FIELDS, *_PRODUCT_FIELDS
    ):
        _read_award(book, fields, ref, providers=providers, zones=zones, units=units)
    return book


_PRODUCT_FIELDS = ("product", "direction", "utilisation_price", "limits")


def _parse_limit(value: object) -> int:
    if not 0 <= (minutes := parse_whole(value)) <= 7 * MINUTES_PER_DAY:
        raise ValueError(f"{quote(value)} is not from 0 to a week's minutes")
    return minutes


def _read_product(fields: Fields, terms: Terms) -> Traded | None:
    """With these, the award is dispatched here as if it had been won here."""
    if not any(name in fields.values for name in _PRODUCT_FIELDS):
        return None
    product = fields.required("product", parser_of(ProductCode))
    direction = fields.optional("direction", parser_of(Direction))
    price_e4, given = fields.required("utilisation_price", parser_of(Price)), fields.child("limits")
    given.allow_only(RunLimits.__struct_fields__, what="limit")
    limits = RunLimits(**{name: given.optional(name, _parse_limit) for name in RunLimits.__struct_fields__})
    fields.problems += [Problem(given.place_of(p.place), p.cause, p.rule) for p in limits.broken_rules()]
    if product is None or price_e4 is None:
        return None
    scheme = terms.scheme
    if PRODUCTS[product].is_scheduled:
        runs = [Utilisation(w.start, w.end, w.capacity_w, price_e4) for w in terms.windows]
        found = schemes.named(scheme).objections(runs)
        fields.problems += [Problem(fields.place_of(f"availability[{index}]"), cause) for index, cause in found]
    if scheme != (usual := PRODUCTS[product].scheme) and not {scheme, usual} <= STANDARD_SCHEMES:
        fields.refuse(f"{PRODUCTS[product].name} is not paid under {scheme}", "product")
    return Traded(
        opportunity_id=None,
        product=product,
        direction=direction or DEMAND_DOWN,
        availability_price_e4=None,
        utilisation_price_e4=price_e4,
        limits=limits,
        is_weekly=False,
    )


def _read_award(book: Book, fields: Fields, ref: str, *, providers: _Refs, zones: _Refs, units: _Refs) -> None:
    group = fields.each("units", units.parse)
    provider, zone = fields.optional("provider", providers.parse), fields.optional("zone", zones.parse)
    terms, is_stacked = terms_format.read_terms(fields), fields.optional("stacked", parse_flag)
    traded = _read_product(fields, terms) if terms else None
    if terms and schemes.named(terms.scheme).has_set_points:
        fields.refuse("is a connection behind a constraint, which staff add under Curtailment")
    if terms and any(window.members_w is not None for window in terms.windows):
        fields.refuse("gives members_mw, which the portal works out from its units' assets")
    if terms is None or not fields.is_sound:
        return
    periods: list[Interval] = [*terms.windows, *terms.utilisations]
    book.cautions += [Problem(fields.place, caution) for caution in terms_format.cautions(terms)]
    book.awards.append(
        AwardDraft(
            place=fields.place,
            ref=ref,
            units=group,
            provider=provider,
            zone=zone,
            scheme=terms.scheme,
            parameters=terms.parameters,
            windows=terms.windows,
            term=Span(min(p.start for p in periods), max(p.end for p in periods)) if periods else None,
            traded=traded,
            is_stacked=bool(is_stacked),
        )
    )
    book.instructions += [
        InstructionDraft(place=fields.place_of(f"events[{index}]"), award=ref, utilisation=utilisation)
        for index, utilisation in enumerate(terms.utilisations)
    ]
    book.notices += [
        NoticeDraft(place=fields.place_of(f"unavailable[{index}]"), award=ref, notice=notice)
        for index, notice in enumerate(terms.notices)
    ]
