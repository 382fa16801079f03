"""A market in which every operation of the API can succeed, and one real call of each."""

from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any
from urllib.parse import urlsplit
from uuid import UUID

from django.urls import resolve
from django.utils import timezone

from flexledger.auctions.tasks import advance_auctions
from flexledger.eventlog import jobs
from flexledger.eventlog.models import Job
from flexledger.registry.models import ParameterChange
from flexledger.reports.models import FollowUp
from flexledger.returns import RETURNS
from tests import live, market
from tests.everything import everything
from tests.gateway import PQQ, SUPPLIER, asset, london, opportunity

JULY, TODAY = "2026-07-15", "2026-08-04"
MARKET = "markets/DAY-AHEAD/"
MARKET_TERMS = {"name": "Day ahead", "zones": ["DYN"], "ceiling": "500", "publish_days_before": 2, "spend_limit": "100"}
FORM = {"reason": "An inverter tripped", "mitigation": "Its firmware is updated", "signed_by": "Duty manager"}


@dataclass(frozen=True)
class Call:
    method: str
    path: str
    body: Any = None
    first: Any = None
    """Sets the scene for this call alone, and may give values for the path."""
    by: str = "north"

    def prepared(self):
        return replace(self, path=self.path.format(**self.first()), first=None) if self.first else self

    @property
    def match(self):
        some_id = UUID(int=1) if "jobs/" in self.path else 1
        return resolve(urlsplit(f"/api/v1/{self.path.replace('{id}', str(some_id))}").path)

    def sent_by(self, client, **headers):
        if self.body is None:
            return client.generic(self.method.upper(), f"/api/v1/{self.path}", headers=headers)
        content_type = "text/csv" if isinstance(self.body, str) else "application/json"
        return getattr(client, self.method)(f"/api/v1/{self.path}", self.body, content_type, headers=headers)

    def __str__(self):
        return f"{self.method.upper()} {self.path}"


def at(clock):
    return live.iso(f"{TODAY} {clock}")


def _trade(gateway, north):
    """Two trades that are won for September, one for October that is still open, and one that waits in a round."""
    unit = gateway.unit(north, "depot")
    dates = {"opens_at": f"{JULY} 06:30", "closes_at": f"{JULY} 08:00", "accepts_at": f"{JULY} 17:00"}
    dates |= {"start_date": "2026-09-01", "end_date": "2026-09-11"}
    later = {"closes_at": "2026-09-01 17:00", "accepts_at": "2026-09-08 17:00"}
    gateway.offer(
        opportunity("SEPTEMBER", **dates),
        opportunity("STANDBY", product="restore", availability_ceiling=None, utilisation_ceiling="600", **dates),
        opportunity("OCTOBER", **dates | later | {"start_date": "2026-10-01", "end_date": "2026-10-09"}),
        opportunity("NOVEMBER", round="AUTUMN", **dates | {"start_date": "2026-11-02", "end_date": "2026-11-06"}),
    )
    gateway.at(f"{JULY} 07:00")
    for trade, prices in (
        ("SEPTEMBER", {}),
        ("OCTOBER", {}),
        ("NOVEMBER", {}),
        ("STANDBY", {"availability_price": None, "utilisation_price": None}),
    ):
        answer = north.bid(trade, unit, "evenings", **prices)
        assert answer.status_code == 200, answer.content
    for trade in ("SEPTEMBER", "STANDBY"):
        gateway.confirm(trade)
    north.ok("put", "awards/STANDBY-1/declaration/", {"capacity_kw": "500"})
    return unit


def _book():
    windows = [live.window(f"{day} 10:00", f"{day} 20:00") for day in (JULY, TODAY)]
    evening = [live.window(f"{TODAY} 21:00", f"{TODAY} 22:00", price="0")]
    awards = [
        live.award("north-battery", windows=windows),
        live.award("north-pumps", product="nie-dynamic", windows=windows),
        live.award("north-homes", product="scheduled-utilisation", windows=evening),
    ]
    baseline = [{"start": "2026-07-01T00:00:00Z", "minutes": 1_440, "mw": ["-1"] * 40}]
    units = [unit | {"zone": "DYN", "baseline": baseline} for unit in live.book(*awards)["units"]]
    market.load({"units": units, "awards": awards}, now=timezone.now())


def _evening(day):
    return {"start": f"{day}T21:00:00Z", "end": f"{day}T22:00:00Z"}


def _auction_bid(unit, when, price="120"):
    steps = [{"kw": "300", "price": price}, {"kw": "200", "price": "450"}]
    return {"ref": "evening", "units": [unit], "offers": [{**when, "steps": steps}]}


def _hold_auctions(gateway, north, depot):
    """Today's auction is awarded, tomorrow's waits for staff, and the next is open."""
    north.operator.ok("put", f"operator/{MARKET}", MARKET_TERMS)
    for eve, day, price in (("2026-08-03", TODAY, "120"), (TODAY, "2026-08-05", "400"), (TODAY, "2026-08-06", "120")):
        gateway.at(max(timezone.now(), london(f"{eve} 11:00")))
        north.send_readings(depot)
        north.operator.ok("post", f"operator/{MARKET}needs/", [{"zone": "DYN", "kw": "400", **_evening(day)}])
        north.ok("post", f"{MARKET}days/{day}/bids/", [_auction_bid(depot, _evening(day), price)])
        gateway.at(f"{eve} 12:00")
        advance_auctions.run()
        for job in Job.objects.filter(kind="auctions.run", state=Job.State.WAITING):
            jobs.run_job(job.pk)
    north.ok("post", f"{MARKET}standing-bids/", [_auction_bid(depot, {"start": "22:00", "end": "23:00"})])


def play(gateway):
    """After `everything`, July has two events and waits for North's own invoice, and an event is coming today."""
    north, south = everything(gateway)
    depot = _trade(gateway, north)
    _book()
    control = live.Live(gateway.clock)
    control.north, control.operator = north, north.operator
    control.at(f"{JULY} 09:00")
    gateway.staff.do(ParameterChange, "set_parameters", billing_mode="provider-invoice", reason="Policy")
    control.dispatch("2", f"{JULY} 17:00", f"{JULY} 17:30", zone="DYN")
    control.at(f"{JULY} 16:00")
    north.get("signals/")
    control.meter("north-battery", f"{JULY} 17:00", f"{JULY} 17:30", kw="-100")
    control.meter("north-pumps", f"{JULY} 17:00", f"{JULY} 17:30", kw="-1000")
    for _ in range(2):
        gateway.beat("2026-08-01 06:00")
    _hold_auctions(gateway, north, depot)
    control.at(f"{TODAY} 15:00")
    event = control.dispatch("1", f"{TODAY} 17:00", f"{TODAY} 18:00", zone="DYN", product="dynamic")
    declined = control.dispatch("1", f"{TODAY} 16:15", f"{TODAY} 16:45", zone="DYN", product="nie-dynamic")
    north.ok("post", f"signals/{declined.signals.get().id}/receipt/", {"is_confirmed": False, "note": "A pump is down"})
    north.send_readings(depot)
    north.ok("post", "assets/", asset("north-spare", 80))
    north.ok("post", "assets/", asset("north-home", 82, technology="battery", scale="domestic", capacity_kw="7"))
    north.ok("put", "sandbox/")
    newcomer = gateway.account("newcomer")
    newcomer.ok("put", "qualification/pin/", {"name": "Newcomer Ltd"})
    scene = SimpleNamespace(newcomer=newcomer, north=north, south=south, operator=north.operator, staff=gateway.staff)
    scene.calls = [*_account(north), *_market(north, depot), *_dispatch(control, event), *_money(north)]
    scene.calls += [*_rounds(north.operator), *_auctions(depot)]
    return scene


def _account(north):
    contact = {"name": "Control room", "email": "control@north.example"}
    user = north.ok("post", "users/", {"name": "Metering desk", "email": "meters@north.example"})
    link = urlsplit(user["key_link"]).path.removeprefix("/api/v1/")
    prefix = north.ok("post", "keys/", {"name": "Auditors", "scopes": ["access:read"]})["prefix"]
    applicant = {"company_name": "East Ltd", "address": "1 Example Street", "contact": contact}
    return [
        Call("post", "account-requests/", applicant),
        Call("get", link),
        Call("post", link),
        *_reads("feed/", "users/", f"users/{user['id']}/", "keys/", f"keys/{prefix}/"),
        Call("post", "users/", contact),
        Call("put", f"users/{user['id']}/roles/", {"roles": ["operations"]}),
        Call("post", f"users/{user['id']}/invitation/"),
        Call("delete", f"users/{user['id']}/"),
        Call("post", "keys/", {"name": "Key audit", "scopes": ["access:read"]}),
        Call("delete", f"keys/{prefix}/"),
        Call("post", f"keys/{prefix}/rotate/", {"overlap_hours": 48}),
        *_reads("qualification/", "qualification/agreements/", "qualification/supplier-details/"),
        Call("put", "qualification/pin/", {"name": "Example Flexibility Ltd"}, by="newcomer"),
        Call("put", "qualification/pqq/", PQQ, by="newcomer"),
        Call("put", "qualification/agreements/self-billing/acceptance/", {"version": 1}),
        Call("put", "qualification/supplier-details/", SUPPLIER),
    ]


def _reads(*paths):
    return [Call("get", path) for path in paths]


def _market(north, depot):
    unit, response = f"units/{depot}/", "opportunities/OCTOBER/responses/evenings/"
    changing, week = f"units/{north.units[0]}/change/", "weeks/2026-09-07/"
    hour = f"?start={TODAY}T13:00:00Z&end={TODAY}T14:00:00Z"
    bid = {"units": [depot], "capacity_kw": "800", "availability_price": "9.50", "utilisation_price": "180"}
    declared = {"capacity_kw": "400", "hours": [{"days": "mon-fri", "start": "16:00", "end": "17:00"}]}
    north.ok("post", "readings/", {"asset": "depot", "start": f"{TODAY}T13:00:00Z", "kw": "12.5"})
    return [
        *_reads("zones/", "assets/", "assets.csv", "assets.xlsx", "assets/depot/", "units/", unit, f"{unit}assets/"),
        Call("post", "assets/", [asset("north-generator", 81)]),
        Call("delete", "assets/north-spare/"),
        Call("post", "fleet-changes/", [{"asset": "north-home", "action": "join", "unit": north.homes}]),
        *(Call("get", f"jobs/{{id}}/{part}", first=lambda: _job(north, "assets.csv")) for part in ("", "download/")),
        Call("post", "units/", {"name": "Spare", "zone": "DYN", "minutes": 1, "assets": ["north-spare"]}),
        Call("get", changing),
        Call("post", f"{unit}change/", {"add": ["north-spare"]}),
        Call("delete", changing),
        *_reads("eligibility/", "products/", "opportunities/", "opportunities/OCTOBER/", "responses/", response),
        Call("put", response, bid),
        Call("delete", response),
        *_reads("awards/", "awards/SEPTEMBER-1/", "awards/SEPTEMBER-1/availability/"),
        *_reads("awards/STANDBY-1/declaration/", f"awards/STANDBY-1/{week}"),
        Call("put", "awards/STANDBY-1/declaration/", declared),
        Call("put", f"awards/STANDBY-1/{week}declaration/", declared),
        Call("put", f"awards/SEPTEMBER-1/{week}price/", {"utilisation_price": "150"}),
        Call("post", "readings/", {"unit": depot, "start": f"{TODAY}T12:00:00Z", "kw": "-412.5"}),
        Call(
            "post", "readings/uploads/?positive=export&minutes=1", f"unit,start,kw\n{depot},{TODAY}T12:00:00Z,-412.5\n"
        ),
        *_reads("readings/held/", "readings/uploads/"),
        Call("get", "readings/uploads/{id}/", first=lambda: _upload(north, depot)),
        *_reads("readings/conventions/", "readings/conventions/kept/"),
        Call("put", "readings/conventions/logger/", {"positive": "import", "stamp": "end"}),
        Call("delete", "readings/conventions/kept/"),
        *_reads(f"{unit}readings/{hour}", f"{unit}readings/latest/", f"assets/depot/readings/{hour}"),
        *_reads(
            f"units/north-battery/baseline/{hour}", f"units/{north.units[0]}/nominations/", f"{unit}nominations/next/"
        ),
        *_reads("baselines/", f"baselines/{north.baseline}/", f"baselines/{north.baseline}/cases/"),
        *_reads("baseline-profiles/", "baseline-reviews/", "nomination-accuracy/"),
        Call("post", f"{unit}baseline/recalculate/", {"first_date": TODAY, "last_date": TODAY}),
        Call("post", f"{unit}nominations/", {"mw": "-0.75"}),
        Call("post", "baseline-reviews/", {"unit": depot, "kind": "nomination", "reason": "Its load has changed"}),
    ]


def _rounds(operator):
    trade, autumn = "operator/opportunities/NOVEMBER/", "operator/rounds/AUTUMN/"
    proposal, why = operator.get(f"{trade}proposal/")["id"], {"reason": "The forecast has changed"}
    dates = {"opens_at": "2026-09-01 09:00", "closes_at": "2026-10-01 17:00", "accepts_at": "2026-10-08 17:00"}
    december = opportunity("DECEMBER", round="AUTUMN", start_date="2026-12-01", end_date="2026-12-31", **dates)
    return [
        *_reads("operator/opportunities/", trade, f"{trade}proposal/", "operator/rounds/", autumn, f"{autumn}summary/"),
        Call("post", "operator/opportunities/", [december]),
        Call("post", f"{trade}clear/", why),
        Call("post", f"{trade}confirm/", {"proposal": proposal}),
        Call("post", f"{trade}cancel/", why),
        Call("put", autumn, {"name": "Autumn 2026", "is_automatic": True, "despite": ["short"]}),
        Call("post", f"{autumn}confirm/", {"latest_proposal": proposal, "despite": ["one-provider"]}),
    ]


def _auctions(depot):
    won, held, coming = (f"{MARKET}days/2026-08-0{day}/" for day in "456")
    standing, why = f"{MARKET}standing-bids/", {"reason": "The forecast has changed"}
    weekdays = _auction_bid(depot, {"start": "22:00", "end": "23:00"}) | {"days": ["mon-fri"]}
    need = {"zone": "DYN", "kw": "800", "ceiling": "600", **_evening("2026-08-06")}
    return [
        *_reads("markets/", MARKET, f"{MARKET}days/", coming, f"{coming}needs/", f"{won}bids/", f"{won}bids/evening/"),
        *_reads("bids/", standing, f"{standing}evening/"),
        Call("post", f"{coming}bids/", [_auction_bid(depot, _evening("2026-08-06"), "110")]),
        Call("post", standing, [weekdays]),
        *(Call("delete", f"{bids}{ref}") for bids in (f"{coming}bids/", standing) for ref in ("", "evening/")),
        *_reads(*(f"operator/{path}" for path in ("markets/", MARKET, f"{MARKET}days/", held))),
        *_reads(f"operator/{held}zones/", f"operator/{held}bids/"),
        Call("put", f"operator/{MARKET}", MARKET_TERMS | {"spend_limit": "20000"}),
        Call("post", f"operator/{MARKET}pause/", why),
        Call("post", f"operator/{MARKET}resume/"),
        Call("post", f"operator/{MARKET}needs/", [need]),
        Call("post", f"operator/{held}approve/", {"reason": "The outage is confirmed"}),
        Call("post", f"operator/{held}reject/", why),
    ]


def _job(api, path):
    job = Call("get", path).sent_by(api.client, prefer="respond-async, wait=0").json()
    jobs.run_job(Job.objects.get(run=f"request:{job['id']}").pk)
    return job


def _upload(north, depot):
    content = f"unit,start,kw\n{depot},{TODAY}T11:00:00Z,-400\n"
    return north.ok("post", "readings/uploads/?positive=export&minutes=1", content, content_type="text/csv")


def _dispatch(control, event):
    north, award = control.north, "awards/north-pumps/"
    away = {"start": at("19:00"), "end": at("19:30"), "reason": "A pump has failed"}
    notice = f"{award}unavailable/{north.ok('post', f'{award}unavailable/', away)['id']}/"
    test, signal = north.ok("post", "sandbox/dispatches/")["id"], f"signals/{event.signals.get().id}/"
    north.ok("put", f"{award}channel/", {"method": "poll"})
    wanted = {"zone": "DYN", "mw": "1", "start": at("15:30"), "end": at("16:00")}
    proposal = f"operator/dispatch-requests/{north.operator.ok('post', 'operator/dispatch-requests/', wanted)['id']}/"
    hook, instruction = {"method": "webhook", "url": "https://flex.example/signals"}, f"operator/events/{event.id}/"
    why, constraint = {"reason": "The forecast has changed"}, "operator/constraints/GSP/"
    return [
        *_reads("events/", "events.csv?month=2026-07", f"events/{event.id}/", "signals/", signal, "channel/", "stops/"),
        Call("post", f"{signal}receipt/", {"is_confirmed": True}),
        Call("put", "channel/", hook),
        *_reads(f"{award}channel/", f"{award}unavailable/", notice, "awards/north-nie/proving/"),
        Call("put", f"{award}channel/", hook),
        Call("delete", f"{award}channel/"),
        Call("post", f"{award}unavailable/", away | {"start": at("19:30"), "end": at("20:00")}),
        Call("put", f"{notice}form/", FORM),
        Call("delete", notice),
        Call("post", "units/north-battery/stop/", {"reason": "A fire alarm"}),
        Call("delete", "units/north-nie/stop/"),
        *_reads("sandbox/", "sandbox/dispatches/"),
        Call("put", "sandbox/"),
        Call("post", "sandbox/dispatches/", {"capacity_kw": "250", "minutes": 10}),
        Call("post", f"sandbox/dispatches/{test}/stop/"),
        *_reads("operator/dispatch-requests/", proposal, "operator/events/", instruction, "operator/alerts/"),
        *_reads(*(f"operator/returns/{name}/?first=2026-07-01&last=2026-07-31" for name in RETURNS)),
        Call("get", export := "operator/events.csv?month=2026-07"),
        *(
            Call("get", f"operator/jobs/{{id}}/{part}", first=lambda: _job(north.operator, export))
            for part in ("", "download/")
        ),
        Call("post", "operator/dispatch-requests/", wanted),
        Call("post", f"{proposal}confirm/"),
        Call("post", f"operator/dispatch-requests/{event.request_id}/stop/", why),
        Call("post", f"{instruction}extend/", {"end": at("18:30"), **why}),
        Call("post", f"{instruction}stop/", {"end": at("17:30"), **why}),
        Call("post", f"{instruction}stand-down/", why),
        Call("post", "operator/awards/north-homes/stand-down/", {"start": at("21:00"), "end": at("22:00"), **why}),
        *_reads(f"{constraint}periods/", f"{constraint}periods/1/"),
        Call("post", f"{constraint}periods/", {"relief_mw": "0.25", "outputs": {"north-solar": "1"}}),
        Call("post", f"{constraint}sensitivities/", {"sensitivities": {"north-solar": "0.6"}}),
    ]


def _money(north):
    statement, connection = "statements/2026-07/", "connections/north-solar/"
    award, due = f"{statement}awards/north-battery/", north.get("bills/2026-07/")["to_invoice"]
    report = f"events/{north.get('reports/?award=north-battery')['results'][0]['event']}/report"
    follow_up = f"follow-ups/{FollowUp.objects.get(state='open').id}/"
    asked = {"month": "2026-07", "text": "Why was 15 July paid at 90%?"}

    def query():
        return north.ok("post", "queries/", asked)

    return [
        *_reads("gaps/?month=2026-05", "statements/", statement, f"{statement}pdf/", f"{statement}evidence.zip"),
        *_reads("statements/2026-05/changes/", award, f"{award}case/", f"{award}lines/2/"),
        *_reads("bills/", "bills/2026-07/", "queries/", "adjustments/", "revisions/", "notifications/"),
        Call("post", "queries/", asked),
        Call("get", "queries/{id}/", first=query),
        Call("delete", "queries/{id}/", first=query),
        Call("post", "queries/{id}/messages/", {"text": "Our own meter shows 100%."}, query),
        *_reads("invoices/", *(f"invoices/{north.invoice}/{part}" for part in ("", "pdf/", "ubl/"))),
        *_reads("operator/invoices/", *(f"operator/invoices/{north.invoice}/{part}" for part in ("", "pdf/", "ubl/"))),
        *_reads("remittances/", f"remittances/{north.remittance}/pdf/"),
        Call("post", "invoices/", {"month": "2026-07", "number": "INV-1042", "issue_date": TODAY, **due}),
        *_reads("reports/", f"{report}/", f"{report}.pdf", "earnings/?month=2026-07", "follow-ups/", follow_up),
        *_reads("reliability/", "operator/insight/spend/?by=zone&year=2026-27", "operator/insight/need/?by=product"),
        *_reads(*(f"operator/insight/{table}/" for table in ("prices", "competition", "reliability"))),
        Call("put", f"{follow_up}form/", FORM),
        *_reads("connections/", *(f"{connection}{part}/" for part in ("orders", "periods", "reinforcement"))),
        Call("get", "statements/2026-05/curtailment/"),
        Call("post", f"{connection}orders/", {"offer_price": "55", "bid_price": "42.50"}),
        Call("put", f"{connection}reinforcement/", {"opts_out": False}),
    ]


def owner_of(scene, call):
    return (scene.operator if call.path.startswith("operator/") else getattr(scene, call.by)).client
