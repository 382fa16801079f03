"""A statement's evidence: a zip of the cases from which `settle` and `baseline` reproduce it offline."""

import io
import json
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from typing import Any

from flexledger.baselines.queries.evidence import cases_behind
from flexledger.core.calendar import Month
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.eventlog import log
from flexledger.eventlog.models import MARKET, Record, record_id
from flexledger.rules import schemes
from flexledger.rules.formats.case import write_case
from flexledger.rules.formats.result import write_totals
from flexledger.settlement.cases import recorded_case
from flexledger.settlement.events.statements import AwardSettled
from flexledger.settlement.models import AwardResult, Statement
from flexledger.settlement.queries.statements import results_in

MEDIA_TYPE = "application/zip"
MANIFEST, GUIDE = "manifest.json", "README.txt"
SETTLEMENT, BASELINES = "settlement", "baselines"

_LONGEST_STEM = 80


def safe_stem(text: str) -> str:
    """Letters, digits, hyphens and underscores only, which no file system or shell gives a meaning."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9_]+", "-", plain)[:_LONGEST_STEM].strip("-")


class _Folder:
    """Each file is numbered. That keeps apart refs that differ only in case or punctuation, and disarms CON or NUL."""

    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self.archive, self.name, self.files = archive, name, 0

    def add(self, stem: str, document: dict[str, Any]) -> str:
        self.files += 1
        path = f"{self.name}/{'-'.join(filter(None, [f'{self.files:04d}', safe_stem(stem)]))}.json"
        _write(self.archive, path, json.dumps(document))
        return path


def _write(archive: zipfile.ZipFile, path: str, text: str) -> None:
    """With no time of its own, so that a version always downloads as the same bytes."""
    entry = zipfile.ZipInfo(path)
    entry.create_system, entry.external_attr = 3, 0o100644 << 16
    archive.writestr(entry, text + "\n", zipfile.ZIP_DEFLATED)


def _award(result: AwardResult, event: object, cases: _Folder, baselines: _Folder) -> dict[str, Any]:
    entry = {
        "ref": result.award.ref,
        "position": result.id,
        "market_position": result.market_position,
        "readings_position": result.readings_position,
    }
    if not isinstance(event, AwardSettled):
        return {**entry, "held": result.hold_reason}
    case = recorded_case(event)
    assessed = schemes.named(case.terms.scheme).assessed(case)
    needed = {unit.id: assessed for unit in event.units}
    behind = cases_behind(provider_id=event.provider_id, needed=needed, as_of=event.market_position)
    return {
        **entry,
        "file": cases.add(result.award.ref, {"ref": result.award.ref, **write_case(case)}),
        **write_totals(event.availability_pence, event.utilisation_pence),
        "baselines": [baselines.add(stem, document) for stem, document in behind],
    }


def _commands(cases: _Folder, baselines: _Folder) -> list[str]:
    pairs = (("settle", cases), ("baseline", baselines))
    return [f"flexledger {command} {folder.name}/*.json" for command, folder in pairs if folder.files]


def _guide(statement: Statement, manifest: dict[str, Any]) -> Iterator[str]:
    yield f"Evidence for {Month.parse(statement.month).name}, statement version {statement.version}"
    yield f"Provider: {statement.provider.ref}\n"
    yield (
        f"Availability {pounds(statement.availability_pence)} + utilisation {pounds(statement.utilisation_pence)}"
        f" = {pounds(statement.total_pence)}, before VAT and any adjustment."
    )
    if statement.held_awards:
        yield f"That leaves out {count(statement.held_awards, 'held award')}, for which {MANIFEST} gives the reason."
    yield "\nRun these in this folder. They need no account, database or network.\n"
    yield from (f"    {command}" for command in manifest["commands"])
    yield "\nAdd --json for output that a program can read, or --working to settle for every minute."
    yield f"{MANIFEST} gives what each settlement case must come to, and its positions in the operator's log."
    yield "Each baseline case names its unit, and must give that unit's baseline in the award's settlement case."
    yield "Values that a book or the operator's staff set come as nominations, which stand over any calculated case."


def as_zip(statement: Statement) -> bytes:
    buffer = io.BytesIO()
    with log.snapshot(), zipfile.ZipFile(buffer, "w") as archive:
        folders = _Folder(archive, SETTLEMENT), _Folder(archive, BASELINES)
        results = {result.id: result for result in results_in(statement)}
        events = {record.position: record.event for record in log.read(MARKET, results)}
        awards = [_award(result, events[key], *folders) for key, result in results.items()]
        manifest = {
            "provider": statement.provider.ref,
            "month": statement.month,
            "version": statement.version,
            "position": statement.id,
            "hash": bytes(Record.objects.get(id=record_id(MARKET, statement.id)).hash).hex(),
            **write_totals(statement.availability_pence, statement.utilisation_pence),
            "commands": _commands(*folders),
            "awards": awards,
        }
        _write(archive, MANIFEST, json.dumps(manifest, indent=1))
        _write(archive, GUIDE, "\n".join(_guide(statement, manifest)))
    return buffer.getvalue()


def filename(statement: Statement) -> str:
    return safe_stem(f"evidence-{statement.month}-v{statement.version}-{statement.provider.ref}") + ".zip"
