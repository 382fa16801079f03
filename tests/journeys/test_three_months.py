"""April to June 2026, from the first reading to the last credit note.

Providers use the API, staff use the admin, and beat does the rest. Each award is 1 MW of Dynamic, available from 16:00
to 20:00 on one Tuesday a month: 4 hours at £10 is £40. South is never called. North's factory, whose baseline is the
mean of its last 10 working days, ordinarily imports 1 MW. It is called from 17:00 to 18:00, at £100 a MWh.

With delivery R, a minute is paid in full from 95%, and otherwise 0.95 − 3 × (0.95 − R), down to nothing. So 90% is paid
80%, and 80% is paid 50%. Availability is paid the mean of R.
"""

import json
from decimal import Decimal

import pytest
from django.core.cache import cache
from django.utils import timezone

from flexledger.baselines.models import Review
from flexledger.core.calendar import Month
from flexledger.registry.models import ParameterChange
from flexledger.reports.audit import audit_month
from flexledger.rules.formats.case import read_case
from flexledger.settlement.models import Query
from tests import market
from tests.baselines.zone import Zone, mw_of, span
from tests.billing import OPERATOR, Billing, rebuilt_alike, words_in
from tests.evidence import assert_reproduces, offline, unpacked
from tests.gateway import Api, Gateway, Staff
from tests.live import award, book, iso, window

pytestmark = pytest.mark.once("postgresql")

TUESDAYS = {"2026-04": "2026-04-07", "2026-05": "2026-05-12", "2026-06": "2026-06-09"}


class Quarter(Zone, Billing):
    beat, waiting = Gateway.beat, Billing.waiting

    def start(self):
        self.open().make_unit(factory={"technology": "site-demand"})
        windows = [window(f"{day} 16:00", f"{day} 20:00") for day in TUESDAYS.values()]
        self.contract(windows=windows)
        self.assign("recent-history")
        south = {"ref": "south", "name": "South Ltd", "address": "2 South Street"}
        market.load(book(award("south-a", windows=windows)) | {"providers": [south]}, now=timezone.now())
        self.south, self.second = Api("south", market.key_for("south")), Staff("second")
        self.staff.do(ParameterChange, "set_parameters", **OPERATOR, reason="Set-up")
        return self

    def event(self, month, *, history, kw):
        """Ordinary days come in that morning, and the event's half hours after it."""
        day = TUESDAYS[month]
        self.at(f"{day} 09:00")
        self.send_days(*history, "-1000")
        self.beat(f"{day} 15:00")
        self.call(f"{day} 17:00", f"{day} 18:00")
        self.at(f"{day} 18:05")
        for clock, value in kw.items():
            self.send_half_hour(f"{day} {clock}", value)
        self.beat()

    def send_half_hour(self, start, kw):
        self.north.ok("post", "readings/", [{"unit": self.ref, "start": iso(start), "kw": kw, "minutes": 30}])

    def evidence_zip(self, api, month, version):
        return api.call("get", f"statements/{month}/evidence.zip?version={version}")

    def documents(self):
        """Every invoice's PDF, by its number."""
        listed = ((api, each) for api in (self.north, self.south) for each in api.get("invoices/")["results"])
        return {each["number"]: self.pdf(each["id"], api) for api, each in listed}


@pytest.fixture
def quarter(db, time_machine):
    cache.clear()
    return Quarter(time_machine).start()


def reproduced(answer, folder):
    """The total that `settle` gives, and the MW that `baseline` gives, once each agrees with the statement."""
    manifest = unpacked(answer, folder)
    assert_reproduces(manifest, folder)
    [entry] = manifest["awards"]
    assert entry["total"] == manifest["total"]
    calculated = [offline("baseline", folder / name) for name in entry["baselines"]]
    assert {each["method"] for each in calculated} <= {"recent-history"}
    mw = mw_of(run for each in calculated for run in each["baseline"])
    if mw:
        day, [unit] = TUESDAYS[manifest["month"]], read_case(json.loads((folder / entry["file"]).read_text())).units
        used = unit.baseline.by_minute(*span(f"{day} 17:00", f"{day} 18:00")).tolist()
        assert set(used) == {Decimal(value) * 1_000_000 for value in mw}
    return entry["total"], *mw


def april_with_late_data(q):
    # The second half hour is missing, so it delivered nothing: £50 + half of £40.
    q.tick("2026-05-01 06:00")
    assert q.statement() == (1, "provisional", "70.00")

    # The cut-off was 8 May. In full it is £100 + £40, which is £70 more.
    q.at("2026-05-11 09:00")
    q.send_half_hour("2026-04-07 17:30", "0")
    q.tick()
    assert (q.statement(), q.waiting()) == ((1, "provisional", "70.00"), [("late", "70.00")])
    q.decide()
    assert q.statement() == (2, "provisional", "140.00")


def april_adjusted_after_its_invoice(q):
    # The factory was shut on 1 April, so the baseline is (9 × −1 + 0) / 10 = −0.9 MW. At 90%, £80 + £36 is £24 less.
    q.at("2026-05-20 09:00")
    q.send_days("2026-04-01", "2026-04-01", "0")
    q.tick()
    assert (q.statement()[1:], q.waiting()) == (("final", "140.00"), [("after-invoice", "-24.00")])
    q.decide()
    assert (q.statement()[1:], q.adjustments()) == (("adjusted", "116.00"), ["-24.00"])


def may_queried_corrected_and_deferred(q):
    # From −1 MW to −0.2 MW is 80%: £50 + £32.
    q.tick("2026-06-01 06:00")
    assert q.statement("2026-05") == (1, "provisional", "82.00")

    # A day of 2 MW makes the baseline (9 × −1 − 2) / 10 = −1.1 MW. That favours North, so it waits for staff.
    q.at("2026-06-02 09:00")
    q.query("The meter under-read on 6 May", month="2026-05")
    q.send_days("2026-05-06", "2026-05-06", "-2000")
    q.tick()
    assert q.statement("2026-05") == (1, "provisional", "82.00")

    # At 90% it is £80 + £36.
    q.at("2026-06-03 09:00")
    q.staff.do(Review.objects.get(state="waiting"), "approve", decision="The meter operator confirms it")
    q.tick("2026-06-03 09:01")
    assert q.statement("2026-05") == (2, "provisional", "116.00")


def june_with_a_corrected_event(q):
    # Half at 100% and half at 50%, which is paid nothing: £50 + 75% of £40. The correction makes it £140.
    q.tick("2026-07-01 06:00")
    q.at("2026-07-02 09:00")
    q.send_half_hour("2026-06-09 17:30", "0")
    q.tick()
    assert (q.statement("2026-06"), q.waiting()) == ((1, "provisional", "80.00"), [("correction", "60.00")])
    q.decide()
    assert q.statement("2026-06") == (2, "provisional", "140.00")


def test_three_months_are_invoiced_without_gaps_reproduce_offline_and_survive_a_rebuild(quarter, tmp_path):
    q = quarter
    q.event("2026-04", history=("2026-03-19", "2026-04-06"), kw={"17:00": "0"})
    april_with_late_data(q)
    q.event("2026-05", history=("2026-04-24", "2026-05-11"), kw={"17:00": "-200", "17:30": "-200"})
    q.tick("2026-05-15 06:00")
    as_first_issued = q.documents()
    april_adjusted_after_its_invoice(q)
    may_queried_corrected_and_deferred(q)
    q.event("2026-06", history=("2026-05-22", "2026-06-08"), kw={"17:00": "0", "17:30": "-500"})

    # The query holds North's May past its day, and defers it once it has been open for 14 days.
    q.tick("2026-06-15 06:00")
    assert q.stage("2026-05") == "on-hold"
    q.tick("2026-06-16 09:00")
    q.staff.do(Query.objects.get(), "resolve", text="The correction is in version 2")
    q.tick()
    assert (q.stage("2026-05"), len(q.invoices())) == ("deferred", 1)

    june_with_a_corrected_event(q)
    q.tick("2026-07-15 06:00")
    q.at("2026-07-20 09:00")
    q.amend("adjust", provider="north", amount_pence="-12.34")
    q.tick("2026-08-15 06:00")

    # VAT is 20%, and South has no VAT number. Payment is due in 60 days.
    assert sorted(q.invoices() + q.invoices(q.south)) == [
        ("CN-000001", "-12.34", "-2.47", "2026-08-15", "2026-10-14"),
        ("SB-000001", "140.00", "28.00", "2026-05-15", "2026-07-14"),
        ("SB-000002", "40.00", "0.00", "2026-05-15", "2026-07-14"),
        ("SB-000003", "40.00", "0.00", "2026-06-15", "2026-08-14"),
        ("SB-000004", "92.00", "18.40", "2026-07-15", "2026-09-13"),  # May's £116, less April's £24.
        ("SB-000005", "140.00", "28.00", "2026-07-15", "2026-09-13"),
        ("SB-000006", "40.00", "0.00", "2026-07-15", "2026-09-13"),
    ]

    # Each version's total and baseline.
    north = {
        "2026-04": [("70.00", "-1"), ("140.00", "-1"), ("116.00", "-0.9")],
        "2026-05": [("82.00", "-1"), ("116.00", "-1.1")],
        "2026-06": [("80.00", "-1"), ("140.00", "-1")],
    }
    south = {month: [("40.00",)] for month in TUESDAYS}
    zips = {}
    for api, months in ((q.north, north), (q.south, south)):
        for month, versions in months.items():
            assert api.get(f"statements/{month}/")["version"] == len(versions)
            for version, expected in enumerate(versions, 1):
                answer = zips[api, month, version] = q.evidence_zip(api, month, version)
                assert reproduced(answer, tmp_path / f"{api.ref}-{month}-{version}") == expected

    # The total is North's latest statement and South's £40. A baseline is calculated again for each version above.
    audits = [audit_month(Month.parse(month)) for month in TUESDAYS]
    assert [(each.differences, each.total_pence, each.baselines) for each in audits] == [
        ([], 15_600, 3),
        ([], 15_600, 2),
        ([], 18_000, 2),
    ]

    documents = q.documents()
    assert all(number in words_in(content) for number, content in documents.items())
    assert {number: documents[number] for number in ("SB-000001", "SB-000002")} == as_first_issued
    q.at("2026-09-01 12:00")
    assert rebuilt_alike()
    assert q.documents() == documents
    assert [key for key, answer in zips.items() if q.evidence_zip(*key).content != answer.content] == []
