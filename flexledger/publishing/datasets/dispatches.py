"""With those of UK Power Networks' published columns that name no unit."""

from collections.abc import Iterator
from datetime import datetime

from flexledger.core.calendar import Month, london_at, london_date, to_minute
from flexledger.dispatch import export
from flexledger.dispatch.models import ImportedDispatch, Instruction
from flexledger.publishing.datasets.base import AVAILABILITY_BASIS, COMPANY_NAME, SMALL, Dataset, Row
from flexledger.publishing.privacy import company_name, may_describe
from flexledger.publishing.queries.buying import availability_basis


def _rows(month: Month, now: datetime) -> Iterator[Row]:
    midnight = to_minute(london_at(london_date(now)))
    for line in export.lines_in(month):
        # A curtailment's price is its connection's standing offer, which is sealed.
        if line.dispatch.end > midnight or line.is_curtailment:
            continue
        power_w = line.dispatch.utilisation_w or line.dispatch.availability_w
        row = dict(zip(export.HEADER, export.cells(line, now), strict=True))
        row |= {"company_name": company_name(line.company, power_w), "zone_ref": line.award.zone.ref}
        row["availability_price_per"] = availability_basis(line.award.parameters)
        yield row if may_describe(power_w) else row | {"technology": ""}


DATASET = Dataset(
    name="dispatches",
    about="When providers were called on, up to last midnight. A row is one instruction, and shows what was asked for "
    "rather than what was delivered or paid. Tests, curtailment and instructions that were stood down are left out.",
    columns={
        "company_name": COMPANY_NAME,
        "zone": "The zone's name.",
        "zone_ref": "The zone's ref.",
        "product": "The service that was called on.",
        "start_time_local": "When delivery was to start, by the London clock.",
        "end_time_local": "When it ended.",
        "availability_mw_req": "The power that was being paid to stand by, in MW.",
        "utilisation_mw_req": "The power that was asked for, in MW.",
        "availability_price": "The price for standing by, in £ per MW per hour.",
        "utilisation_price": "The price for delivering, in £ per MWh.",
        "availability_mwh_req": "The power standing by, times the hours.",
        "utilisation_mwh_req": "The energy that was asked for, in MWh.",
        "technology": f"The kinds of asset that were called on. Blank if the row is for {SMALL}.",
        "dispatch_type": "Whether demand or generation was turned up or down.",
        "hours_requested": "How long it lasted.",
        "dispatch_method": "How the provider was told.",
        "start_time_utc": "The start, in UTC.",
        "end_time_utc": "The end, in UTC.",
        "availability_price_per": AVAILABILITY_BASIS,
    },
    rows=_rows,
    sources=lambda now: [
        (model.objects.filter(starts_at__lt=london_at(london_date(now))), "starts_at")
        for model in (Instruction, ImportedDispatch)
    ],
)
