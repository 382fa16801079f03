from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.utils import timezone

from flexledger.core.documents import load_json
from flexledger.core.errors import Refusal
from flexledger.eventlog.commands import Command as Base
from flexledger.portal import book


class Command(Base):
    help = "Load running contracts from another system, all or nothing. Loading them again changes nothing."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("book", type=Path, metavar="BOOK.json")

    def handle(self, **options: Any) -> None:
        path = options["book"]
        try:
            document = load_json(path, max_bytes=book.MAX_BYTES)
            imported = book.import_book(document=document, by=self.by, now=timezone.now())
        except Refusal as refusal:
            raise refusal.within(str(path)) from None
        for caution in imported.cautions:
            self.warn(str(caution.within(str(path))))
        self.stdout.write(f"{path}: stored {imported.summary}")
