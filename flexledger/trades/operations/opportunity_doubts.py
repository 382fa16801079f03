"""What an opportunity may say, but more often says by a slip."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta

from flexledger.core.calendar import date_text, london_text
from flexledger.core.errors import Problem
from flexledger.core.money import PRICE_PLACES, price_text
from flexledger.core.numbers import format_scaled
from flexledger.core.power import WATTS_PER_MW, format_kw, format_mw, format_mwh
from flexledger.registry.models import AssetVersion, Postcode, Unit, Zone
from flexledger.rules.products import LV_ZONE
from flexledger.trades.terms import OpportunityTerms

CHANGES, REPLACES = "changes-opportunity", "replaces-opportunity"

_MOST_HV_W, _MOST_LV_W = 100 * WATTS_PER_MW, 2 * WATTS_PER_MW
_MOST_AVAILABILITY_POUNDS, _MOST_UTILISATION_POUNDS = 2_500, 20_000
"""Above NGED's dearest ceilings of 2023 to 2024, which were £2,146/MW/h and £10,215/MWh."""
_YEAR = timedelta(days=366)
_MOST_YEARS_AHEAD = 5
_FIELD_NAMES = {
    "product_code": "product",
    "term_code": "term",
    "availability_ceiling_e4": "availability ceiling",
    "utilisation_ceiling_e4": "utilisation ceiling",
    "maximum_wh": "maximum MWh",
    "least_response_w": "least response",
    "when_short": "price when short",
    "is_weekly": "weekly confirmation",
    "signposted_at": "signposting",
    "opens_at": "opening",
    "closes_at": "close",
    "accepts_at": "results date",
}


def empty_zones(zones: Iterable[Zone]) -> set[int]:
    """The ids of those with no unit, asset or postcode."""
    left = {zone.id for zone in zones}
    for model, field in ((Unit, "zone_id"), (AssetVersion, "hv_zone_id"), (AssetVersion, "lv_zone_id")):
        if left:
            left -= set(
                model.objects.filter(**{f"{field}__among": list(left)}).values_list(field, flat=True).distinct()
            )
    if left:
        for hv, lv in Postcode.objects.values_list("hv_zone_ids", "lv_zone_ids").distinct():
            left -= {*hv, *lv}
    return left


def doubts(terms: OpportunityTerms, zone: Zone, *, is_zone_empty: bool, now: datetime) -> Iterator[Problem]:
    found = {
        "unlikely-power": _power(terms, zone),
        "unlikely-price": _prices(terms),
        "unlikely-date": _dates(terms, now),
        "unlikely-zone": [f"is in zone {zone.ref}, which has no postcodes, assets or units"] * is_zone_empty,
    }
    return (Problem("", f"{terms.ref} {cause}", rule) for rule, causes in found.items() for cause in causes)


def _power(terms: OpportunityTerms, zone: Zone) -> Iterator[str]:
    peak_w, is_lv = max(period.maximum_w for period in terms.periods), zone.type == LV_ZONE
    if peak_w > (_MOST_LV_W if is_lv else _MOST_HV_W):
        yield f"buys up to {format_mw(peak_w)} MW in {'an LV' if is_lv else 'one'} zone; were kW given as MW?"
    if terms.least_response_w > peak_w:
        yield f"takes no response under {format_kw(terms.least_response_w)} kW, yet buys {format_kw(peak_w)} kW at most"
    watt_minutes = sum(p.target_w * (span.end - span.start) for p in terms.periods for span in terms.times[p.id])
    if terms.maximum_wh and terms.maximum_wh * 60 * 100 < watt_minutes:
        most, wanted = format_scaled(terms.maximum_wh, places=6), format_mwh(watt_minutes, places=3)
        yield f"has a maximum of {most} MWh, which is under 1% of the {wanted} MWh in its targets"


def _prices(terms: OpportunityTerms) -> Iterator[str]:
    availability, utilisation = terms.availability_ceiling_e4 or 0, terms.utilisation_ceiling_e4
    for_availability = f"an availability ceiling of £{price_text(availability)}/MW/h"
    for_utilisation = f"a utilisation ceiling of £{price_text(utilisation)}/MWh"
    if not (availability or utilisation):
        yield "has ceilings of £0, so it pays nothing"
    elif 0 < utilisation < availability and terms.parameters.get("availability_price_per") != "site":
        yield f"has {for_availability}, above {for_utilisation}; are they swapped?"
    elif availability > _MOST_AVAILABILITY_POUNDS * 10**PRICE_PLACES:
        yield f"has {for_availability}, which is far above the usual"
    if utilisation > _MOST_UTILISATION_POUNDS * 10**PRICE_PLACES:
        yield f"has {for_utilisation}, which is far above the usual"


def _dates(terms: OpportunityTerms, now: datetime) -> Iterator[str]:
    if terms.starts_at > now + _MOST_YEARS_AHEAD * _YEAR:
        yield f"starts on {date_text(terms.start_date)}, more than {_MOST_YEARS_AHEAD} years from now"
    if terms.closes_at - terms.opens_at > _YEAR:
        yield f"is open for over a year, from {london_text(terms.opens_at)} to {london_text(terms.closes_at)}"


def replacement(old: OpportunityTerms, new: OpportunityTerms) -> Problem:
    """Terms for another zone, product, direction or season are another opportunity, not a change to this one."""
    is_same = (old.zone, old.product_code, old.direction) == (new.zone, new.product_code, new.direction)
    is_same = is_same and old.start_date <= new.end_date and new.start_date <= old.end_date
    differing = [name for name in old.__struct_fields__ if getattr(old, name) != getattr(new, name)]
    cause = (
        f"{old.ref} is already the ref of {old.product.name} in zone {old.zone}, from {date_text(old.start_date)} to "
        f"{date_text(old.end_date)}. This replaces its "
        + ", ".join(_FIELD_NAMES.get(name) or name.replace("_", " ") for name in differing)
    )
    return Problem("", cause, CHANGES if is_same else REPLACES)
