"""A module dropped into `rules.schemes` is a scheme everywhere, with no other change."""

import io
import json
import sys
import zipfile

import pytest
from django.core.management import call_command

from flexledger.eventlog import jobs
from flexledger.eventlog.models import Job
from flexledger.reports.audit import audit_month
from flexledger.reports.operations.due_reports import queue_reports
from flexledger.rules import schemes
from tests import market
from tests.rules.documents import result

MODULE = '''
"""An event is paid its price for each MWh instructed, if it delivers some least part of them."""

from flexledger.core.money import PER_PENNY
from flexledger.core.numbers import round_half_away
from flexledger.rules.parameters import decimal, fraction
from flexledger.rules.payments.result import UTILISATION, Line, Settlement
from flexledger.rules.scheme import Scheme


class AllOrNothing(Scheme):
    name = "all-or-nothing"
    parameters = {"least": decimal("0.9", most=1)}
    pays_availability = False

    def pay(self, cases, minutes):
        least, lines = fraction(cases[0].terms.parameters, "least"), []
        for u, change in zip(minutes.utilisations, minutes.totals(minutes.metered_w - minutes.baseline_w).tolist()):
            asked = u.dispatched_w * (u.end - u.start)
            pence = u.price_e4 * asked * (change >= least * asked), PER_PENNY
            lines.append(Line(UTILISATION, u.start, u.end, u.end - u.start, round_half_away(*pence), pence))
        own = [lines[part] for part in minutes.case_slices]
        return [Settlement(0, sum(x.amount_pence for x in xs), False, own.__getitem__, i) for i, xs in enumerate(own)]

    def working(self, case, line):
        return [{"minutes": line.minutes}]


SCHEME = AllOrNothing()
'''


@pytest.fixture
def added(tmp_path, monkeypatch):
    (tmp_path / "all_or_nothing.py").write_text(MODULE)
    monkeypatch.setattr(schemes, "__path__", [*schemes.__path__, str(tmp_path)])
    schemes.by_name.cache_clear()
    yield
    schemes.by_name.cache_clear()
    sys.modules.pop(f"{schemes.__name__}.all_or_nothing", None)


def test_one_module_adds_a_scheme_to_the_book_the_close_reports_evidence_audit_and_what_if(db, added):
    market.load(market.book(awards=[market.award("north-award", "north-1", scheme="all-or-nothing")]))
    market.send(market.half_hours("north-1", second="-100"))
    assert market.close()["north"]["total"] == "100.00"
    queue_reports(now=market.NOW)
    jobs.wait_for(Job.objects.latest("id").run)
    north = market.client_for("north")
    assert [north.get("/api/v1/events/1/report/").json()[name] for name in ("delivery", "earned")] == ["0.9", "100.00"]
    archive = zipfile.ZipFile(io.BytesIO(north.get("/api/v1/statements/2023-07/evidence.zip").content))
    assert result(json.loads(archive.read("settlement/0001-north-award.json")))["total"] == "100.00"
    assert audit_month(market.JULY).differences == []
    call_command("what_if", "2023-07", "--parameter", "least=0.91", "--json", stdout=(out := io.StringIO()))
    assert json.loads(out.getvalue())["difference"] == "-100.00"
