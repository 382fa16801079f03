from argparse import ArgumentParser
from typing import Any

from django.utils import timezone

from flexledger.core.errors import InvalidInput
from flexledger.core.text import count, parse_ref
from flexledger.eventlog.commands import argument
from flexledger.metering import queries
from flexledger.metering.management.options import ReadingsCommand
from flexledger.metering.naming import as_named, ratings
from flexledger.metering.operations import conventions
from flexledger.metering.operations.readings import store_readings
from flexledger.metering.options import OWNERS, SAVED, parsed
from flexledger.metering.outcomes import Outcome
from flexledger.metering.submission import Submission
from flexledger.registry import queries as registry


class Command(ReadingsCommand):
    help = "Store meter files: all of them, or nothing."

    def add_arguments(self, parser: ArgumentParser) -> None:
        super().add_arguments(parser)
        ref = argument(parse_ref)
        parser.add_argument("--key", help="an idempotency key; under a new one, a file stored before corrects again")
        parser.add_argument("--dry-run", action="store_true", help="say what would be stored, and store nothing")
        parser.add_argument("--provider", type=ref, metavar="REF", help="take only this provider's units and assets")
        parser.add_argument("--asset", type=ref, metavar="REF", help="the asset, if others share its meter point")
        parser.add_argument("--conventions", type=ref, metavar="NAME", help="use those that the provider has saved")
        parser.add_argument("--save-conventions", type=ref, metavar="NAME", help="save these, if the files are stored")

    def handle(self, **options: Any) -> None:
        provider_id = registry.provider(options["provider"]).id if options["provider"] else None
        if provider_id is None and (options["conventions"] or options["save_conventions"]):
            raise InvalidInput("saved conventions belong to a provider; give --provider REF")
        if provider_id and options["conventions"]:
            saved = parsed(queries.saved_conventions(provider_id=provider_id, name=options["conventions"]).options)
            options |= {name: value for name, value in saved.items() if options[name] is None}
        parsed({name: options[name] for name in OWNERS})
        used = {name: options[name] for name in SAVED}
        save_as = options["save_conventions"]
        named = conventions.NamedConventions(name=save_as, given=used) if save_as else None

        def check(found: Submission) -> Submission:
            found = as_named(found, unit=options["unit"], asset=options["asset"], provider_id=provider_id)
            return queries.checked_against_units(found, seen_by=self.by, provider_id=provider_id)

        rated = ratings(provider_id, is_for_an_asset=bool(options["asset"]))
        submissions = self.read_files(options | {"unit": options["unit"] or options["asset"]}, check, rated)
        outcomes = store_readings(
            submissions=submissions,
            key=options["key"],
            provider_id=provider_id,
            dry_run=options["dry_run"],
            by=self.by,
            now=timezone.now(),
            progress=self.progress("Storing"),
        )
        for submission, outcome in zip(submissions, outcomes, strict=True):
            self._report(submission, outcome)
        if options["dry_run"]:
            self.warn("This was a dry run: nothing was stored.")
        elif provider_id and named:
            conventions.save_conventions(provider_id=provider_id, conventions=named, by=self.by, now=timezone.now())
            self.warn(f"Next time, give --provider {options['provider']} --conventions {save_as}")

    def _report(self, submission: Submission, outcome: Outcome) -> None:
        self.stdout.write(
            f"{submission.source}: {outcome.stored:,} new, {outcome.corrected:,} corrected, "
            f"{outcome.repeated:,} repeated, {count(outcome.gaps, 'gap')}, {submission.bad_rows:,} skipped"
            + (f", {outcome.held:,} held for staff to confirm" if outcome.held else "")
        )
        if outcome.superseded:
            self.warn(
                f"{submission.source} was stored before, and later corrections to {outcome.superseded:,} of its "
                "readings stand. To go back to this file's values, import it with a new --key."
            )
        for warning in outcome.warnings:
            self.warn(f"Warning: {warning.within(submission.source)}")
        if outcome.sums:
            self.stdout.write("\n  ".join(outcome.sums.sentences()))
