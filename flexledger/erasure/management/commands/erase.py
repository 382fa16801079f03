from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.core.errors import Refusal, refuse_if_any
from flexledger.erasure import operations, queries
from flexledger.erasure.events import DetailsErased
from flexledger.erasure.subjects import SUBJECTS
from flexledger.eventlog.commands import Command as Base
from flexledger.eventlog.models import MARKET, Record


def _on_one_line(value: object) -> str:
    """People's own text must not be able to steer the terminal."""
    return "".join(each if each.isprintable() else " " for each in str(value))


class Command(Base):
    help = "Show what erasing a person's details from a record would do or, with --yes, do it."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("subject", nargs="?", choices=list(SUBJECTS), help="the kind of record")
        parser.add_argument("number", nargs="?", type=int, help="the record's, as --find gives it")
        parser.add_argument("--yes", action="store_true", help="erase; this cannot be undone")
        parser.add_argument("--find", metavar="TEXT", help="list the records with this name, address or number")
        parser.add_argument("--list", action="store_true", help="list past erasures, to repeat after a restore")

    def handle(self, *, subject: str | None, number: int | None, yes: bool, find: str | None, **options: Any) -> None:
        find = (find or "").strip()
        if [bool(subject), bool(find), options["list"]].count(True) != 1 or (subject and number is None):
            raise Refusal("give a kind of record and its number, or --find TEXT, or --list")
        if subject and number is not None:
            self._erase(subject, number, is_confirmed=yes)
        elif find:
            self._find(find)
        else:
            for record in map(Record.decoded, Record.objects.filter(chain=MARKET).of(DetailsErased).order_by("id")):
                self.stdout.write(f"{record.event.subject} {record.event.record_id}")

    def _find(self, text: str) -> None:
        found = [(subject, records) for subject, records in queries.find(text) if records]
        for subject, records in found:
            for record in records[: queries.MOST_FOUND]:
                owner = f", of {record.provider.ref}" if hasattr(record, "provider") else ""
                self.stdout.write(f"{subject.name} {record.pk}: {_on_one_line(record)}{owner}")
            if len(records) > queries.MOST_FOUND:
                self.warn(f"Only the first {queries.MOST_FOUND} of the kind {subject.name} are shown.")
        if not found:
            self.warn("No record has that text.")

    def _erase(self, name: str, number: int, *, is_confirmed: bool) -> None:
        subject, now = SUBJECTS[name], timezone.now()
        preview = queries.preview(subject, number, now=now)
        refuse_if_any(preview.objections)
        if is_confirmed:  # It shows no details, since its output may well be kept.
            is_new = operations.erase(subject=subject, record_id=number, by=self.by, now=now)
            self.stdout.write(f"{name} {number}: {'erased' if is_new else 'nothing to erase'}")
        elif preview.erased:
            for place, held in preview.erased:
                self.stdout.write(f"Erases: {place}: {_on_one_line(held)}")
            self.warn("Nothing has been changed. Add --yes to erase, which cannot be undone.")
        else:
            self.stdout.write(f"{name} {number}: nothing to erase")
        for each in preview.stays if preview.erased else ():
            self.stdout.write(f"Stays: {each}")
