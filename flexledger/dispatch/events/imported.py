from msgspec import Struct

from flexledger.core.values import Minute, Name, Price, Remark, UnsignedWatts
from flexledger.dispatch.values import DispatchType, StatedEnergy
from flexledger.eventlog.schema import ProviderEvent, event_type


class DispatchRow(Struct, frozen=True, kw_only=True):
    """A row of another platform's dispatches. Its energies are as it stated them, and nothing is paid on them."""

    start: Minute
    end: Minute
    product: Name
    availability_w: UnsignedWatts
    availability_price_e4: Price
    utilisation_w: UnsignedWatts
    utilisation_price_e4: Price
    availability_wh: StatedEnergy | None
    utilisation_wh: StatedEnergy | None
    technology: Remark
    dispatch_type: DispatchType
    dispatch_method: Remark


@event_type("dispatches.imported", version=1)
class DispatchesImported(ProviderEvent, frozen=True, kw_only=True):
    """The rows that an award's windows and instructions were made from. Those are what is paid, and may join rows."""

    award_id: int
    unit_id: int
    rows: list[DispatchRow]
