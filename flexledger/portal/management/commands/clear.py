from pathlib import Path
from typing import Any

from flexledger.core.documents import Fields
from flexledger.core.errors import InvalidInput
from flexledger.core.text import one_of
from flexledger.portal.management.offline import CaseCommand
from flexledger.rules import auctions
from flexledger.rules.clearing import clear, without_price_setter
from flexledger.rules.curtailment import clearing as curtailment
from flexledger.rules.formats.auction import read_auction, result_text, write_result
from flexledger.rules.formats.curtailment import MARKET, outcome_text, read_market, write_outcome
from flexledger.rules.formats.trade import clearing_text, read_trade, write_clearing


class Command(CaseCommand):
    help = "Clear trade, auction and curtailment cases with the portal's own calculation, offline and with no database."

    def calculate(self, document: object, *, path: Path, options: dict[str, Any]) -> dict[str, Any] | str:
        fields = Fields.root(document)
        kind = fields.required("market", one_of(["trade", "auction", MARKET], "market"))
        if kind is None:
            raise InvalidInput(fields.problems)
        if kind == "auction":
            auction = read_auction(document)
            result = auctions.clear(auction)
            return write_result(result) if options["json"] else result_text(auction, result)
        if kind == MARKET:
            market = read_market(document)
            outcome = curtailment.clear(market)
            return write_outcome(market, outcome) if options["json"] else outcome_text(market, outcome)
        trade = read_trade(document)
        clearing = clear(trade)
        without_setter = without_price_setter(trade, clearing)
        if options["json"]:
            return write_clearing(clearing, without_setter)
        return clearing_text(trade, clearing, without_setter)
