"""A week of daily auctions in 40 zones, from needs to invoices, with no action by staff once the market is defined.

The operator's system and the providers use the API, and the scheduler does the rest. North leaves a standing bid, and
polls for its signals. South sends a sheet each day, and has a webhook. `auction_week.py` works out what is due.
"""

import json
from collections import Counter, defaultdict
from copy import deepcopy
from datetime import datetime, timedelta
from fractions import Fraction
from itertools import product

import pytest
from django.core.cache import cache
from django.utils import timezone

from flexledger.baselines.models import Profile
from flexledger.console.home import queues
from flexledger.core.calendar import Month
from flexledger.core.tables.sheets import XLSX_TYPE, write_xlsx
from flexledger.dispatch.delivery import addresses, webhooks
from flexledger.eventlog.models import Record
from flexledger.eventlog.verification import verify
from flexledger.registry.models import ParameterChange, Postcode, Zone
from flexledger.reports.audit import audit_month
from flexledger.settlement.models import AwardResult
from flexledger.trades.models import AvailabilityWindow
from tests import market
from tests.billing import OPERATOR, rebuilt_alike
from tests.gateway import Api, Gateway, mpan, upload
from tests.journeys import auction_week as plan
from tests.journeys.auction_week import DAYS, EVENING, NIGHT, ONE_DAY, PROVIDERS, ZONES, half_hours, instant
from tests.live import operator_of
from tests.metering.homes import home
from tests.rules.reference import pence

pytestmark = pytest.mark.once

MARKET, NOTICE = "markets/DA/", timedelta(minutes=15)
TECHNOLOGIES, VAT_PERCENT = {"north": "battery", "south": "ev-charger"}, {"north": 20, "south": 0}


def postcode(zone):
    return f"EX{zone + 1} 1AA"


def a_home(provider, zone, number):
    return home(f"h{number}", number, technology=TECHNOLOGIES[provider], postcode=postcode(zone))


def change(number, action, unit=None, **more):
    return {"asset": f"h{number}", "action": action, "unit": unit, **more}


class Week(Gateway):
    def define(self):
        """All that staff do."""
        self.at(instant(DAYS[0] - ONE_DAY, "07:00"))
        self.fleets, self.heard, self.cursor = plan.Fleets(), [], 0
        self.members, self.ended, self.won, self.readings = {}, {}, {}, defaultdict(dict)
        self.staff.load(Zone, "ref,name,type\n" + "".join(f"Z{z},Zone {z},dynamic\n" for z in ZONES))
        self.staff.load(Postcode, "Postcode,HV CMZ Code\n" + "".join(f"{postcode(z)},Z{z}\n" for z in ZONES))
        self.staff.do(ParameterChange, "set_parameters", **OPERATOR, reason="Set-up")
        rows = (
            f"ev-charger,{h // 2:02}:{h % 2 * 30:02},{plan.profile(h // 2)},2026-01-01,2026-12-31" for h in range(48)
        )
        profile = upload("\n".join(["technology,local_time,import_kw,from,to", *rows]))
        self.staff.do(Profile, "load", method="fixed-reference", file=profile, reason="This year's study")
        market.load(self._book(), now=timezone.now())
        self.apis = {ref: Api(ref, market.key_for(ref)) for ref in PROVIDERS}
        self.operator = operator_of(self.staff)
        terms = {"name": "Day ahead", "zones": [f"Z{zone}" for zone in ZONES], "ceiling": plan.CEILING}
        self.operator.ok("put", f"operator/{MARKET}", terms)
        return self

    def _book(self):
        north, south = (
            {"ref": ref, "name": f"{ref.title()} Ltd", "address": "1 Example Street", "contracted": "2025-04-01"}
            for ref in PROVIDERS
        )
        units = [
            {"ref": f"{p}-{z}", "provider": p, "zone": f"Z{z}", "minutes": 30, "assets": [a_home(p, z, n) for n in own]}
            for (p, z), own in self.fleets.units.items()
        ]
        vat = {"vat_number": "GB123456782", "self_billing_until": "2027-03-31"}
        return {"providers": [north | vat, south], "units": units}

    def prepare(self):
        """Each provider shows that its meters work, and North bids once for the whole week."""
        starts = half_hours(DAYS[0] - ONE_DAY, ("00:00", "06:00"))
        for provider in PROVIDERS:
            homes = [number for zone in ZONES for number in self.fleets.units[provider, zone]]
            self._send(provider, [(number, start, 0) for number in homes for start in starts])
        self.apis["south"].ok("put", "channel/", {"method": "webhook", "url": "https://south.example/signals"})
        bids = []
        for zone in ZONES:
            steps = [{"kw": kw, "price": price} for kw, price in plan.standing_steps(zone)]
            offers = [{"start": start, "end": end, "steps": steps} for start, end in (NIGHT, EVENING)]
            bids.append({"units": [f"north-{zone}"], "offers": offers})
        self.apis["north"].ok("post", f"{MARKET}standing-bids/", bids)

    def _send(self, provider, rows):
        body = [
            {"asset": f"h{number}", "start": start.isoformat(), "kw": str(float(kw)), "minutes": 30}
            for number, start, kw in rows
            if start < self.ended.get(f"h{number}", timezone.now())
        ]
        self.apis[provider].ok("post", "readings/", body)

    def churn(self, day):
        """Two homes join each provider, two leave, and one moves house to another zone."""
        for provider, api in self.apis.items():
            zones = [(day.day * 7 + step * 8 + (provider == "south")) % len(ZONES) for step in range(6)]
            joiners = {self.fleets.join(provider, zone): zone for zone in zones[:2]}
            api.ok("post", "assets/", [a_home(provider, zone, number) for number, zone in joiners.items()])
            mover = self.fleets.join(provider, zones[0], self.fleets.leave(provider, zones[4]))
            site = {"postcode": postcode(zones[0]), "meter_points": [mpan(next(self.fleets.numbers))]}
            changes = [
                *(change(number, "join", f"{provider}-{zone}") for number, zone in joiners.items()),
                change(self.fleets.leave(provider, zones[2]), "leave"),
                change(self.fleets.leave(provider, zones[3]), "give-up"),
                change(mover, "move", f"{provider}-{zones[0]}", **site),
            ]
            outcomes = api.ok("post", "fleet-changes/", changes)["outcomes"]
            self.ended |= {
                o["asset"]: datetime.fromisoformat(o["leaves_at"]) for o in outcomes if o["action"] == "give-up"
            }

    def auction(self, day):
        eve = day - ONE_DAY
        needs = [
            need | {"zone": f"Z{zone}", "start": need["start"].isoformat()}
            for zone in ZONES
            for need in plan.needs(zone, day)
        ]
        self.operator.ok("post", f"operator/{MARKET}needs/", needs)
        self.beat(instant(eve, "10:00"))
        rows = []
        for zone in ZONES:
            sizes = self.fleets.sizes(zone)
            terms = plan.sheet_terms(zone, day, sizes["south"])
            options = ["yes" if terms["divisible"] else "no", terms.get("max_kwh", "")]
            rows += ([f"south-{zone}", *s, *step, *options] for s in plan.spans_in(zone) for step in terms["steps"])
            self.won |= {(p, zone, day): events for p, events in plan.events_won(zone, day, sizes).items()}
        sheet = write_xlsx(["Unit", "From", "To", "kW", "Price", "Divisible", "max_kwh"], rows)
        self.apis["south"].ok("post", f"{MARKET}days/{day}/bids/", sheet, content_type=XLSX_TYPE)
        self.beat(instant(eve, "12:00"))
        assert self.operator.get(f"operator/{MARKET}days/{day}/")["stage"] == "awarded"

    def lose_a_winner(self, day):
        """A home leaves after the gate. The award stands, and the rest of its unit must deliver it."""
        for provider, api in self.apis.items():
            sold = {
                z: max(kw for _, _, kw, _ in own) for (p, z, d), own in self.won.items() if (p, d) == (provider, day)
            }
            api.ok("post", "fleet-changes/", [change(self.fleets.leave(provider, max(sold, key=sold.get)), "leave")])
        self.members[day] = deepcopy(self.fleets.units)

    def signal(self, day, span):
        """The scheduler ticks, and North polls, a quarter of an hour before each event."""
        starts = {start for events in self.won.values() for start, *_ in events}
        for start in sorted(starts.intersection(half_hours(day, span))):
            self.beat(start - NOTICE)
            while signals := self.apis["north"].get(f"signals/?after={self.cursor}")["results"]:
                self.cursor = max(each["id"] for each in signals)
                self.heard += [("north", timezone.now(), each) for each in signals]

    def starts_heard(self):
        for provider, at, each in self.heard:
            if each["type"] == "start":
                span = (datetime.fromisoformat(each[name]) for name in ("start", "end"))
                yield provider, *each["units"], at, *span, Fraction(each["capacity_kw"]), Fraction(each["price"])

    def meter(self, day):
        rows = defaultdict(list)
        for (provider, zone), homes in self.members[day].items():
            for start in half_hours(day, *plan.spans_in(zone)):
                own = [plan.reading(provider, zone, day, place, start) for place in range(len(homes))]
                self.readings[provider, zone][start] = own
                rows[provider] += [(n, start, kw) for n, kw in zip(homes, own, strict=True) if kw is not None]
        for provider in PROVIDERS:
            self._send(provider, rows[provider])

    def live_through(self, today):
        yesterday, tomorrow = today - ONE_DAY, today + ONE_DAY
        if today in DAYS:
            self.signal(today, NIGHT)
        self.at(instant(today, "08:00"))
        if yesterday in DAYS:
            self.meter(yesterday)
        if tomorrow in DAYS:
            self.churn(tomorrow)
            self.auction(tomorrow)
            self.lose_a_winner(tomorrow)
        if today in DAYS:
            self.signal(today, EVENING)


@pytest.fixture
def week(db, time_machine, monkeypatch):
    """No name is looked up, and no socket is opened."""

    def receive(target, body, *more):
        made.heard.append(("south", timezone.now(), json.loads(body)["data"]))
        return 204, ""

    monkeypatch.setattr(webhooks, "_answer", receive)
    monkeypatch.setattr(addresses, "resolve", lambda host, port: ["192.0.2.1"])
    monkeypatch.setattr(addresses, "is_allowed", lambda *_, **__: True)
    cache.clear()
    return (made := Week(time_machine).define())


def key_of(award):
    return award.provider.ref, int(award.zone.ref[1:]), timezone.localdate(award.starts_at)


def awarded():
    found = defaultdict(list)
    for row in AvailabilityWindow.objects.select_related("award__provider", "award__zone").order_by("starts_at"):
        kw, price = Fraction(row.capacity_w, 1_000), Fraction(row.utilisation_price_e4, 10_000)
        found[key_of(row.award)].append((row.starts_at, row.ends_at, kw, price))
    return found


def test_a_week_of_auctions_runs_from_needs_to_invoices_with_no_action_by_staff(week):
    set_up = list(Record.objects.values_list("id", flat=True))
    week.prepare()
    for today in (DAYS[0] - ONE_DAY, *DAYS, DAYS[-1] + ONE_DAY):
        week.live_through(today)
    for when in ("2026-04-15 12:00", "2026-05-01 06:00", "2026-05-15 06:00"):
        week.beat(when)

    assert awarded() == week.won
    assert {(zone, day) for _, zone, day in week.won} == set(product(ZONES, DAYS))
    assert sorted(week.starts_heard()) == sorted(
        (provider, f"{provider}-{zone}", start - NOTICE, start, end, kw, price)
        for (provider, zone, _), events in week.won.items()
        for start, end, kw, price in events
    )

    due = {key: plan.award_pence(key[0], events, week.readings[key[:2]]) for key, events in week.won.items()}
    results = AwardResult.objects.filter(superseded_by=None).select_related("award__provider", "award__zone")
    assert {key_of(row.award): row.total_pence for row in results} == due
    outcomes = {plan.outcome(key[0], events, week.readings[key[:2]]) for key, events in week.won.items()}
    assert outcomes >= {*product(("none silent", "some silent"), ("in full", "in part")), ("all silent", "nothing")}

    months = Counter()
    for (provider, _, day), amount in due.items():
        months[provider, f"{day:%Y-%m}"] += amount
    invoiced = [
        (provider, each["month"], Fraction(each["net"]) * 100, Fraction(each["vat"]) * 100)
        for provider, api in week.apis.items()
        for each in api.get("invoices/")["results"]
    ]
    assert sorted(invoiced) == [
        (provider, month, net, pence(Fraction(net * VAT_PERCENT[provider], 100 * 100)))
        for (provider, month), net in sorted(months.items())
    ]

    # Staff did nothing, and all that waits for them is to pay.
    actors = Record.objects.exclude(id__in=set_up).values_list("actor", flat=True)
    assert {actor.split(":")[0] for actor in actors} == {"key", "operator-key", "system"}
    [waiting] = queues.waiting(queues.Duties(week.staff.user), silent=[], now=timezone.now())
    assert ("Invoices to pay" in waiting.what, waiting.number) == (True, 4)

    verify()
    for month in ("2026-03", "2026-04"):
        audit = audit_month(Month.parse(month))
        assert (audit.differences, audit.total_pence) == ([], sum(months[provider, month] for provider in PROVIDERS))
    assert rebuilt_alike()
