from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.core.errors import Refusal, quote
from flexledger.core.text import count
from flexledger.eventlog import operations
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.models import MARKET
from flexledger.insight.operations.summarising import summarise
from flexledger.portal.priority import give_way
from flexledger.registry.models import Provider


class Command(Base):
    help = "Rebuild the read models from the event log: the market's, and then each provider's readings."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--market", action="store_true", help="only the market's tables; its writers, including dispatch, wait"
        )
        parser.add_argument(
            "--readings",
            nargs="*",
            metavar="PROVIDER",
            help="only the readings, of these providers or of all; each provider's new readings wait for its own turn",
        )

    def handle(self, *, market: bool, readings: list[str] | None, **options: Any) -> None:
        ids = dict(Provider.objects.values_list("ref", "id")) if readings else {}
        if unknown := [ref for ref in readings or () if ref not in ids]:
            raise Refusal(f"--readings: unknown provider {quote(unknown[0])}")
        if readings is not None and not market:  # Not while it holds the market's lock, for which dispatch waits.
            give_way()
        progress = self.progress("Rebuilding")
        if market == (readings is not None) and not readings:
            what, events = "every read model", operations.rebuild(progress=progress)
        else:
            chains, parts = ([MARKET], ["the market's read models"]) if market else ([], [])
            if readings is not None:
                providers = {ids[ref] for ref in readings} or operations.readings_chains()
                chains += providers
                parts.append(f"the readings of {count(len(providers), 'provider')}")
            what, events = " and ".join(parts), operations.rebuild(chains=chains, progress=progress)
        if market or readings is None:
            summarise(everything=True, now=timezone.now())
        self.stdout.write(f"Rebuilt {what} from {count(events, 'event')}.")
