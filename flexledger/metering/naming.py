"""What the registry says of a file's meters: whether they are what the uploader names, and what they can do."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import Any

from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.metering import assets, capacity
from flexledger.metering.files import Rating, Ratings, Role
from flexledger.metering.submission import Submission
from flexledger.registry.models import Asset, Unit


def as_named(submission: Submission, *, unit: str | None, asset: str | None, provider_id: int | None) -> Submission:
    """The reader knows no asset refs, so it must have been given `asset` as if that were the unit."""
    if asset and len(submission.units) > 1:
        raise InvalidInput([Problem(submission.source, "holds several meters' readings, so cannot be for one asset")])
    if len({each.ref for each in submission.units or submission.flagged}) != 1:
        return submission
    readings = (submission.units or submission.flagged)[0]
    claims = assets.claimants([readings.ref], provider_id=provider_id) if readings.is_meter_point else {}
    if asset:
        holders = claims[readings.ref][1] if claims else ()
        if readings.is_meter_point and not Asset.objects.filter(id__in=holders, ref=asset).exists():
            cause = f"is for meter point {readings.ref}, which asset {quote(asset)} does not have"
            raise InvalidInput([Problem(submission.source, cause)])
        if readings.is_asset and readings.ref != asset:
            raise InvalidInput([Problem(submission.source, f"is for asset {quote(readings.ref)}, not {quote(asset)}")])
        rename = partial(replace, ref=asset, is_meter_point=False, is_asset=True)
        submission = replace(submission, origin=submission.origin + b"asset")
    elif unit and readings.is_meter_point and not claims and _has_no_assets(unit, provider_id):
        # A unit from a book lists no assets, so only the uploader can say which meter is its own.
        rename = partial(replace, ref=unit, is_meter_point=False)
    else:
        return submission
    # The reader has noted that the ref went unused, which is no longer so.
    notes = [note for note in submission.notes if not note.endswith(f"unit {quote(asset or unit)}")]
    flagged = [rename(each) for each in submission.flagged if each.ref == readings.ref]
    return replace(submission, units=list(map(rename, submission.units)), flagged=flagged, notes=notes)


def ratings(provider_id: int | None, *, is_for_an_asset: bool) -> Ratings:
    """For the reader. As above, it takes the ref of an asset that the uploader named for a unit's."""

    def of_meters(kind: Role, refs: list[str]) -> dict[str, Rating]:
        if kind == Role.MPAN:
            holders = {ref: ids for ref, (_, ids) in assets.claimants(refs, provider_id=provider_id).items()}
        elif kind == Role.ASSET or is_for_an_asset:
            holders = {asset.ref: {asset.id} for asset in _seen_by(Asset, provider_id).among("ref", refs)}
        else:
            holders = defaultdict(set)
            for member in assets.members(
                "unit_id", [unit.id for unit in _seen_by(Unit, provider_id).among("ref", refs)]
            ):
                holders[member.unit_ref].add(member.asset_id)
        known = assets.metered_assets(key for ids in holders.values() for key in ids)
        limits = {ref: capacity.total(known[key].limits for key in ids & known.keys()) for ref, ids in holders.items()}
        return {ref: Rating(own.capacity_w, max(own.import_w, own.export_w)) for ref, own in limits.items()}

    return of_meters


def _seen_by(model: type[Unit | Asset], provider_id: int | None) -> Any:
    return model.objects.all() if provider_id is None else model.objects.owned_by(provider_id)


def _has_no_assets(ref: str, provider_id: int | None) -> bool:
    return bool(_seen_by(Unit, provider_id).filter(ref=ref, memberships=None, changes=None).exists())
