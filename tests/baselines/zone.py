"""One provider in the dynamic zone in spring 2026, driven through the API and the admin.

Unless a test says otherwise, an award is `live.award`: 16:00 to 20:00 on Tuesday 7 and Wednesday 8 April.
"""

from datetime import date, timedelta

from django.utils import timezone

from flexledger.baselines import tasks
from flexledger.baselines.models import Assignment, Profile, Review
from flexledger.baselines.operations import refreshing
from flexledger.baselines.queries.evidence import cases_behind
from flexledger.baselines.queries.missing import why_each_missing
from flexledger.core.calendar import Span, london_at, to_minute
from flexledger.core.errors import Refusal
from flexledger.eventlog import jobs, log
from flexledger.eventlog.jobs.queue import claimable
from flexledger.eventlog.models import Job
from flexledger.registry.models import Unit, UnitChange
from flexledger.registry.operations.parameters import set_parameters
from flexledger.rules.baselines.calculation import calculate
from flexledger.rules.formats.baseline import read_baseline_case
from flexledger.rules.formats.series import write_series
from flexledger.trades.models import Award
from tests import live, market
from tests.gateway import asset, upload
from tests.live import DAY, Live, moment

HOME = {"scale": "domestic", "capacity_kw": "7"}
PLANNING = """metering,season,import_kw,from,to
point-of-connection,winter,2.223,2025-04-01,{last}
point-of-connection,summer,1.502,2025-04-01,{last}
asset,winter,1.441,2025-04-01,{last}
asset,summer,0.932,2025-04-01,{last}
"""


def references(last="2026-12-31", **kw_by_technology):
    rows = [
        f"{technology.replace('_', '-')},{half // 2:02d}:{half % 2 * 30:02d},{kw},2026-01-01,{last}"
        for technology, kw in kw_by_technology.items()
        for half in range(48)
    ]
    return "\n".join(["technology,local_time,import_kw,from,to", *rows])


def span(start="16:00", end="20:00"):
    return Span(to_minute(moment(start)), to_minute(moment(end)))


def mw_of(series):
    return sorted({value for run in series for value in run["mw"]})


def offline(document):
    """What the `baseline` command makes of a case: its series, or its refusal."""
    try:
        return write_series(calculate(read_baseline_case(document)).series)
    except Refusal as refusal:
        return str(refusal)


class Zone(Live):
    def open(self, **parameters):
        if parameters:
            set_parameters(values=parameters, reason="Policy", by=market.BY, now=timezone.now())
        self.north = self.set_up().provider("north")
        self.at("2026-03-01 12:00")
        return self

    def beat(self, when=None):
        """Only the baselines' own task, and then the jobs that are due."""
        if when:
            self.at(when)
        tasks.follow_baseline_inputs.run()
        while job := claimable(timezone.now()).order_by("id").first():
            jobs.run_job(job.pk)
            assert Job.objects.get(pk=job.pk).error == ""

    def submit(self, target, action, **values):
        """As `Staff.do`, without first opening the form."""
        answer = self.staff.post(self.staff.url(target, action), values)
        assert answer.status_code == 302, answer.context["form"].errors

    def add_assets(self, **facts_by_ref):
        first, self.meter_points = self.meter_points + 1, self.meter_points + len(facts_by_ref)
        listed = [asset(ref, number, **facts) for number, (ref, facts) in enumerate(facts_by_ref.items(), first)]
        self.north.ok("post", "assets/", listed)

    def make_unit(self, *, minutes=30, **facts_by_ref):
        self.add_assets(**facts_by_ref)
        body = {"name": min(facts_by_ref), "zone": "DYN", "minutes": minutes, "assets": list(facts_by_ref)}
        self.ref = self.north.ok("post", "units/", body)["ref"]
        for change in UnitChange.objects.filter(state="waiting"):
            self.submit(change, "approve")
        return self.ref

    def contract(self, ref="north-a", **changes):
        market.load({"awards": [live.award(ref, units=[self.ref], **changes)]}, now=timezone.now())

    def call(self, start="17:00", end="18:00"):
        if not hasattr(self, "operator"):
            self.operator = live.operator_of(self.staff)
        instruction = self.dispatch("1", start, end, zone="DYN")
        self.north.get("signals/")
        return instruction

    def assign(self, method, from_date="2026-04-01", **more):
        self.submit(Assignment, "assign", unit=self.ref, method=method, from_date=from_date, reason="Agreed", **more)

    def load_profiles(self, method, text):
        self.submit(Profile, "load", method=method, file=upload(text), reason="This year's study")

    def send_days(self, first, last, kw, hours=(0, 24), **owner):
        """Flat half-hourly power. `kw` may be a function of the day."""
        first, last, readings = date.fromisoformat(first), date.fromisoformat(last), []
        for day in (first + timedelta(days=step) for step in range((last - first).days + 1)):
            start, end = (london_at(day, hour * 60) for hour in hours)
            for half in range((end - start) // timedelta(minutes=30)):
                at, value = start + timedelta(minutes=30 * half), kw(day) if callable(kw) else kw
                readings.append({**(owner or {"unit": self.ref}), "start": at.isoformat(), "kw": value, "minutes": 30})
        self.north.ok("post", "readings/", readings)

    def nominate(self, **body):
        return self.north.call("post", f"units/{self.ref}/nominations/", body)

    def in_force(self, start="16:00", end="20:00"):
        times = {"start": live.iso(start), "end": live.iso(end)}
        return self.north.client.get(f"/api/v1/units/{self.ref}/baseline/", times).json()

    def mw(self, start="16:00", end="20:00"):
        return mw_of(self.in_force(start, end)["baseline"])

    def versions(self, day=DAY):
        return self.north.get(f"baselines/?unit={self.ref}&first_date={day}&last_date={day}&all_versions=true")[
            "results"
        ]

    def explained(self, day=DAY):
        return self.north.get(f"baselines/{self.versions(day)[-1]['id']}/")

    def waiting(self):
        return Review.objects.get(state="waiting")

    @property
    def unit_id(self):
        return Unit.objects.get(ref=self.ref).id

    def bring_up_to_date(self):
        awards = list(Award.objects.values_list("id", flat=True))
        during = Span(live.APRIL.start, live.APRIL.end)
        refreshing.bring_up_to_date(
            provider_id=self.north.record.id, award_ids=awards, during=during, by=market.BY, now=timezone.now()
        )

    def why_missing(self):
        [found] = why_each_missing([([self.unit_id], Span(live.APRIL.start, live.APRIL.end))])
        return found.get(self.unit_id)

    def evidence(self, as_of=None):
        position = log.heads(log.MARKET)[0] if as_of is None else as_of
        return cases_behind(provider_id=self.north.record.id, needed={self.unit_id: [span()]}, as_of=position)

    def reproduced(self, as_of=None):
        """The distinct values that the evidence gives offline."""
        return mw_of(run for _, document in self.evidence(as_of) for run in offline(document))
