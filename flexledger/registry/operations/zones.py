"""The operator's zones and postcodes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from typing import Literal

from django.db.models import Q

from flexledger.core import text
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import Problem, broken, quote
from flexledger.core.inputs import Input, checked
from flexledger.core.lists import chunks
from flexledger.core.power import format_kv
from flexledger.core.text import squashed
from flexledger.core.values import Name, Ref
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.drafts import Draft, Objections
from flexledger.registry import queries
from flexledger.registry.events import PostcodesAssigned, PostcodeZones, ZoneChanged, ZoneDefined
from flexledger.registry.models import AssetVersion, Zone
from flexledger.registry.queries.assets import in_state
from flexledger.registry.values import Blank, FullPostcode, ProductCode, Volts, ZoneType
from flexledger.rules import products

ASSIGN_ZONES = "assets.assign-zones"
POSTCODES_AT_ONCE = 1_000
ZONES_AT_ONCE = 250
LV_VOLTS = 400
MOST_LV_VOLTS = 1_000
MOST_DISTRIBUTION_VOLTS = 132_000


@dataclass(frozen=True, kw_only=True)
class ZoneSettings(Draft):
    """`None` leaves a stored zone's value as it is."""

    ref: Ref
    name: Name | None = None
    type: ZoneType | None = None
    voltage_v: Volts | None = None
    products: Sequence[ProductCode] | None = None
    """For a zone that is new or changes its type, `None` means the products usual in that type."""
    licence_area: Blank | Name | None = None
    grid_supply_point: Blank | Name | None = None
    constraint_trigger: Blank | Name | None = None


@checked
def define_zone(*, draft: ZoneSettings, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        if Zone.objects.filter(ref=draft.ref).exists():
            raise broken("ref-in-use", "there is already such a zone", "ref")
        set_zones(drafts=[draft], confirmed=confirmed, by=by, now=now)


@checked
def set_zones(*, drafts: Sequence[ZoneSettings], confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime) -> int:
    """Define or change zones, and give the number that were new or different."""
    objections, changed = Objections(), 0
    sandbox = set(Zone.objects.filter(type=products.SANDBOX_ZONE).values_list("ref", flat=True))
    known = {zone.ref: zone for zone in Zone.objects.among("ref", (draft.ref for draft in drafts))}
    for draft in drafts:
        objections.is_repeated(draft, draft.ref)
        if draft.ref in sandbox:
            objections.add(draft, f"{draft.ref} is the providers' sandbox, which cannot be changed", "sandbox")
        elif (draft.type or known.get(draft.ref, Zone()).type) == products.LV_ZONE and _is_new_hv(draft, known):
            cause = f"an LV zone is at {format_kv(MOST_LV_VOLTS)} kV or less, not {format_kv(draft.voltage_v or 0)} kV"
            objections.add(draft, cause, "zone-voltage")
    objections.refuse_if_any()
    confirmed.require(doubt for draft in drafts for doubt in _zone_doubts(draft, known.get(draft.ref), now))
    for some in chunks(drafts, ZONES_AT_ONCE):
        with log.locked(log.MARKET):
            stored = {zone.ref: zone for zone in Zone.objects.among("ref", (draft.ref for draft in some))}
            in_ni, ids = queries.parameters().is_northern_ireland, count(Zone.objects.next_id())
            found = (_zone_event(d, stored.get(d.ref) or Zone(id=next(ids), name=d.ref), in_ni) for d in some)
            events = sorted(filter(None, found), key=lambda event: isinstance(event, ZoneChanged))
            log.append(events, by=by, at=now)
            changed += len(events)
    return changed


def _is_new_hv(draft: ZoneSettings, known: dict[str, Zone]) -> bool:
    """Whether it gives a high voltage, other than by repeating what is stored."""
    old = known.get(draft.ref)
    is_repeat = old and old.voltage_v == draft.voltage_v and draft.type in (None, old.type)
    return (draft.voltage_v or 0) > MOST_LV_VOLTS and not is_repeat


def _changes_level(old: Zone, kind: str) -> bool:
    return bool(old.ref) and (old.type == products.LV_ZONE) != (kind == products.LV_ZONE)


def _zone_doubts(draft: ZoneSettings, old: Zone | None, now: datetime) -> Iterator[Problem]:
    kind, volts = draft.type or (old.type if old else ""), draft.voltage_v
    is_other_level = old is not None and _changes_level(old, kind)
    is_new_voltage = old is None or is_other_level or volts != old.voltage_v
    if volts and is_new_voltage and kind != products.LV_ZONE and not MOST_LV_VOLTS < volts <= MOST_DISTRIBUTION_VOLTS:
        yield Problem("", f"{format_kv(volts)} kV is unusual for an HV zone, which {draft.ref} is", "unlikely-voltage")
    if old is None:
        return
    assets = AssetVersion.objects.filter(Q(hv_zone=old) | Q(lv_zone=old), in_state(AssetVersion.State.VALID, now))
    if is_other_level and assets.exists():
        cause = f"zone {old.ref} has assets, and would become an {'LV' if kind == products.LV_ZONE else 'HV'} zone"
        yield Problem("", cause, "unlikely-zone")
    if volts and is_new_voltage:
        barred = assets.filter(voltage_v__gt=volts, voltage_v__lte=old.voltage_v or 2**31 - 1).count()
        if barred:
            cause = f"{text.count(barred, 'asset')} in zone {old.ref} could not trade at {format_kv(volts)} kV"
            yield Problem("", cause, "unlikely-voltage")


def _zone_event(draft: ZoneSettings, old: Zone, in_northern_ireland: bool) -> ZoneDefined | None:
    kind = draft.type or old.type
    usual = old.products if kind == old.type else products.usual_in(kind, northern_ireland=in_northern_ireland)
    kept_v = None if _changes_level(old, kind) else old.voltage_v
    event = (ZoneChanged if old.ref else ZoneDefined)(
        zone_id=old.id,
        ref=draft.ref,
        name=draft.name or old.name,
        type=kind,
        voltage_v=draft.voltage_v or kept_v or (LV_VOLTS if kind == products.LV_ZONE else None),
        products=usual if draft.products is None else [code for code in products.PRODUCTS if code in draft.products],
        **{name: getattr(old if getattr(draft, name) is None else draft, name) for name in Zone.NETWORK_FIELDS},
    )
    compared = ("ref", "name", "type", "voltage_v", "products", *Zone.NETWORK_FIELDS)
    return None if all(getattr(old, name) == getattr(event, name) for name in compared) else event


class PostcodeDraft(Draft, Input):
    """An `Input`, so that each of a long list is checked only once, as it is made."""

    postcode: FullPostcode
    hv_zone: Ref | None = None
    hv_name: Name | None = None
    lv_zone: Ref | None = None
    lv_name: Name | None = None
    kept_level: Literal["hv", "lv"] | None = None
    """A level of which the list says nothing, and at which the postcode keeps its zones."""


@dataclass(frozen=True)
class PostcodesLoaded:
    changed: int
    unchanged: int
    new_zones: int
    run: str
    """The jobs that give assets their new zones."""

    def __str__(self) -> str:
        return (
            f"Postcodes: {self.changed:,} new or changed, {self.unchanged:,} unchanged. New zones: {self.new_zones:,}."
        )


@checked
def load_postcodes(
    *, drafts: Sequence[PostcodeDraft], confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> PostcodesLoaded:
    """Give each listed postcode exactly the zones listed for it. Zones that are not known are defined."""
    unknown = _unknown_zones(drafts)
    confirmed.require(_stranded_assets(drafts, now))
    new_zones = set_zones(drafts=unknown, by=by, now=now)
    ids = dict(Zone.objects.values_list("ref", "id"))
    listed = _listed_zones(drafts, ids)
    changed = 0
    for some in chunks(listed, POSTCODES_AT_ONCE):
        with log.locked(log.MARKET):
            stored = queries.zones_by_postcode(some)
            wanted = (_with_kept(postcode, listed[postcode], stored.get(postcode, ([], []))) for postcode in some)
            if differing := [e for e in wanted if stored.get(e.postcode, ([], [])) != (e.hv_zone_ids, e.lv_zone_ids)]:
                log.append([PostcodesAssigned(postcodes=differing)], by=by, at=now)
                changed += len(differing)
    with log.locked(log.MARKET):
        # Even if nothing changed, since an earlier load may have been cut short before it got this far.
        run = f"zones at {log.heads(log.MARKET)[0]}"
        if not jobs.has_run(run):
            jobs.enqueue(ASSIGN_ZONES, [{"actor": by.name}], run=run, due_at=now)
    return PostcodesLoaded(changed, len(listed) - changed, new_zones, run)


def _listed_zones(drafts: Sequence[PostcodeDraft], ids: Mapping[str, int]) -> dict[str, dict[str, set[int]]]:
    """By postcode and then by level, of those that are given."""
    listed = defaultdict[str, dict[str, set[int]]](dict)
    for draft in drafts:
        for level, ref in (("hv", draft.hv_zone), ("lv", draft.lv_zone)):
            if ref or level != draft.kept_level:
                listed[draft.postcode].setdefault(level, set()).update([ids[ref]] if ref and ref in ids else ())
    return listed


def _with_kept(postcode: str, levels: Mapping[str, set[int]], stored: tuple[list[int], list[int]]) -> PostcodeZones:
    return PostcodeZones(postcode, sorted(levels.get("hv", stored[0])), sorted(levels.get("lv", stored[1])))


def _stranded_assets(drafts: Sequence[PostcodeDraft], now: datetime) -> Iterator[Problem]:
    """An asset keeps its zone when its postcode leaves it."""
    listed, lost = _listed_zones(drafts, dict(Zone.objects.values_list("ref", "id"))), {}
    for some in chunks(listed, POSTCODES_AT_ONCE):
        for postcode, (hv, lv) in queries.zones_by_postcode(some).items():
            after = _with_kept(postcode, listed[postcode], (hv, lv))
            if gone := {*hv, *lv} - {*after.hv_zone_ids, *after.lv_zone_ids}:
                lost[postcode] = gone
    if not lost:
        return
    valid = AssetVersion.objects.filter(in_state(AssetVersion.State.VALID, now))
    rows = valid.values_list("asset_id", "details__postcode", "hv_zone_id", "lv_zone_id").iterator()
    if stranded := {key: postcode for key, postcode, *own in rows if lost.get(postcode, set()).intersection(own)}:
        cause = (
            f"{text.count(len(stranded), 'asset')}, as at {min(stranded.values())}, would stay in a zone that the "
            "postcode has left, until you correct each one's zones"
        )
        yield Problem("", cause, "unlikely-zone")


def _unknown_zones(drafts: Sequence[PostcodeDraft]) -> list[ZoneSettings]:
    types = dict(Zone.objects.values_list("ref", "type"))
    is_lv = {ref: kind == products.LV_ZONE for ref, kind in types.items() if kind}
    objections, unknown, spellings = Objections(), {}, {squashed(ref): ref for ref in types}
    for draft in drafts:
        for ref, name, as_lv in ((draft.hv_zone, draft.hv_name, False), (draft.lv_zone, draft.lv_name, True)):
            if ref and is_lv.setdefault(ref, as_lv) != as_lv:
                objections.add(draft, f"{quote(ref)} is {'an HV' if as_lv else 'an LV'} zone elsewhere")
            elif ref and ref not in types and (like := spellings.setdefault(squashed(ref), ref)) != ref:
                advice = "spell it the same or, if it is another zone, define it first"
                objections.add(draft, f"{quote(ref)} differs only in case or punctuation from {quote(like)}; {advice}")
            elif ref and ref not in types and ref not in unknown:
                unknown[ref] = ZoneSettings(ref=ref, name=name, type=products.LV_ZONE if as_lv else None)
    objections.refuse_if_any()
    return list(unknown.values())
