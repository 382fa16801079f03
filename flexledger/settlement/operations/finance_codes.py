from dataclasses import asdict
from datetime import datetime

from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import Problem, quote
from flexledger.core.inputs import Input, checked
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry.models import Provider
from flexledger.registry.operations.parameters import FinanceCode
from flexledger.settlement.events.finance import FinanceCodesSet
from flexledger.settlement.models import FinanceCodes


class NewCodes(Input):
    supplier_number: FinanceCode = ""
    purchase_order: FinanceCode = ""
    cost_centre: FinanceCode = ""
    ledger_code: FinanceCode = ""


@checked
def set_codes(
    *, provider: Provider, codes: NewCodes, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> None:
    with log.locked(log.MARKET):
        if FinanceCodes.objects.filter(id=provider.id, **asdict(codes)).exists():
            return
        others = FinanceCodes.objects.exclude(id=provider.id).exclude(supplier_number="").select_related("provider")
        confirmed.require(
            Problem("supplier_number", f"{each.provider} has {quote(each.supplier_number)} too", "supplier-number")
            for each in others.filter(supplier_number__iexact=codes.supplier_number)
        )
        log.append([FinanceCodesSet(provider_id=provider.id, **asdict(codes))], by=by, at=now)
