from pathlib import Path
from typing import Any

from flexledger.portal.management.offline import CaseCommand
from flexledger.rules.clearing import clear, without_price_setter
from flexledger.rules.formats.trade import clearing_text, read_trade, write_clearing


class Command(CaseCommand):
    help = "Clear trade cases with the portal's own calculation, offline and with no database."

    def calculate(self, document: object, *, path: Path, options: dict[str, Any]) -> dict[str, Any] | str:
        trade = read_trade(document)
        clearing = clear(trade)
        without_setter = without_price_setter(trade, clearing)
        if options["json"]:
            return write_clearing(clearing, without_setter)
        return clearing_text(trade, clearing, without_setter)
