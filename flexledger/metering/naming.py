"""What the uploader says a file is for, where the registry must be asked before it can be believed."""

from dataclasses import replace
from functools import partial

from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.metering import assets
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


def _has_no_assets(ref: str, provider_id: int | None) -> bool:
    units = Unit.objects.all() if provider_id is None else Unit.objects.owned_by(provider_id)
    return units.filter(ref=ref, memberships=None, changes=None).exists()
