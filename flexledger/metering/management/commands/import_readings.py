from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.core.text import count
from flexledger.eventlog.actors import Actor
from flexledger.metering import operations, queries
from flexledger.metering.management.options import ReadingsCommand


class Command(ReadingsCommand):
    help = "Store meter files: all of them, or nothing."

    def add_arguments(self, parser: ArgumentParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--key", help="an idempotency key; under a new one, a file stored before corrects again")

    def handle(self, **options: Any) -> None:
        by = Actor.command("import_readings")
        submissions = self.read_files(options, lambda found: queries.checked_against_units(found, seen_by=by)[0])
        outcomes = operations.store_readings(
            submissions=submissions, key=options["key"], by=by, now=timezone.now(), progress=self.progress("Storing")
        )
        for submission, outcome in zip(submissions, outcomes, strict=True):
            self.stdout.write(
                f"{submission.source}: {outcome.stored:,} new, {outcome.corrected:,} corrected, "
                f"{outcome.repeated:,} repeated, {count(outcome.gaps, 'gap')}, {submission.bad_rows:,} skipped"
            )
            if outcome.superseded:
                self.warn(
                    f"{submission.source} was stored before, and later corrections to {outcome.superseded:,} of its "
                    "readings stand. To go back to this file's values, import it with a new --key."
                )
