from argparse import ArgumentParser
from typing import Any

from flexledger.core.errors import Problem, Unknown
from flexledger.core.tables.sheets import write_csv
from flexledger.eventlog.commands import Command as Base
from flexledger.trades.formats import results
from flexledger.trades.models import Opportunity, Stage


class Command(Base):
    help = "Print the results of awarded trades as CSV."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("refs", nargs="*", metavar="REF", help="default: every awarded trade")

    def handle(self, **options: Any) -> None:
        awarded = Opportunity.objects.filter(stage=Stage.AWARDED).order_by("closes_at", "ref")
        if refs := options["refs"]:
            awarded = awarded.filter(ref__in=refs)
            if absent := set(refs) - set(awarded.values_list("ref", flat=True)):
                raise Unknown(Problem(ref, "is not an awarded trade") for ref in sorted(absent))
        for part in write_csv(results.HEADER, results.rows(awarded.iterator())):
            self.stdout.write(part.decode(), ending="")
