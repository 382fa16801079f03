"""A cold store with half-hourly meter files and email. It has no key, and acts through the operations alone."""

from datetime import timedelta

from django.utils import timezone

from flexledger.baselines.operations.nominations import NewNomination, nominate
from flexledger.core.calendar import Month
from flexledger.dispatch.delivery.base import ChannelChoice
from flexledger.dispatch.operations.channels import set_channel
from flexledger.dispatch.queries.joining import has_joined, joining_tasks
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.metering.operations.uploads import MeterFile, receive_upload
from flexledger.registry import queries as registry
from flexledger.registry.events import PqqAnswered
from flexledger.registry.models import AccountRequest, ApiKey, SupplierRecord, Zone
from flexledger.registry.operations import accounts, qualification, suppliers
from flexledger.registry.operations.asset_upload import submit_assets
from flexledger.registry.operations.units import NewUnit, create_unit
from flexledger.rules.qualification import DOCUMENTS, Answers
from flexledger.settlement.payment_warnings import before_bidding
from flexledger.settlement.queries.statements import statement_of
from flexledger.trades.operations.responses import Bid, submit_response
from flexledger.trades.queries.eligibility import blockers
from tests import market
from tests.gateway import PQQ, SUPPLIER, asset, london, opportunity, rules

BY_HAND = PQQ | {"will_build_api": False}


def meter_file(start, half_hours, kwh):
    times = (london(start) + timedelta(minutes=30 * step) for step in range(half_hours))
    text = "start,kwh\n" + "".join(f"{at.isoformat()},{kwh}\n" for at in times)
    return [text.encode()]


def test_a_cold_store_goes_from_its_account_to_a_statement(gateway, email):
    contact = accounts.Contact(name="Energy manager", email="energy@cold.example")
    application = accounts.Application(company_name="Cold Ltd", address="1 Quay", contact=contact)
    accounts.request_account(application=application, now=timezone.now())
    gateway.staff.do(AccountRequest.objects.get(), "approve", ref="cold")
    by = Actor("user:1", registry.provider("cold").id)

    def do(operation, **given):
        return operation(**given, by=by, now=timezone.now())

    def cold():
        return registry.provider("cold")

    def tasks(state):
        return [task.code for task in joining_tasks(cold(), now=timezone.now()) if task.state == state]

    def upload(*rows):
        given = {"unit": unit.ref, "positive": "import"}
        sent = MeterFile(name="meter.csv", content=meter_file(*rows), given=given)
        assert do(receive_upload, provider_id=cold().id, sent=sent).state == "done"

    assert tasks("to-do") == ["company"]
    do(qualification.answer_pin, provider=cold(), name="Cold Ltd", company_number="")
    assert do(qualification.answer_pqq, provider=cold(), answers=Answers(**BY_HAND)) == []
    assert tasks("to-do") == ["agreements", "supplier-details", "channel"]
    for document in DOCUMENTS:
        do(qualification.accept_agreement, provider=cold(), document=document, version=1)
    do(suppliers.submit_details, provider=cold(), supplier=suppliers.Supplier(**SUPPLIER))
    assert tasks("waiting") == ["contract"]
    gateway.staff.do(cold(), "award_contract", details_id=SupplierRecord.objects.get().id)

    gateway.at("2026-03-01 12:00")
    chillers = asset("chillers", 1, technology="site-demand", metering="point-of-connection", capacity_kw="400")
    do(submit_assets, provider=cold(), records=[("", chillers)])
    unit = do(create_unit, provider=cold(), new=NewUnit(name="Store", zone="DYN", minutes=30, assets=["chillers"]))
    assert tasks("waiting") == ["unit"]
    gateway.approve_change(unit.ref)
    assert tasks("to-do") == ["readings", "channel"]
    upload("2026-02-27 00:00", 48, 200)
    do(nominate, unit=unit, nomination=NewNomination(watts=-400_000))

    windows = [{"days": "mon-fri", "periods": [{"start": "16:00", "end": "18:00", "target_mw": "0.3"}]}]
    terms = opportunity(product="scheduled-utilisation", end_date="2026-04-01", windows=windows)
    del terms["availability_ceiling"], terms["expected_utilisation"]
    trade = gateway.offer(terms)

    def warnings():
        return [each.code for each in before_bidding(provider_id=cold().id, opportunity=trade, now=timezone.now())]

    assert "signal-channel" in warnings()
    do(set_channel, provider_id=cold().id, choice=ChannelChoice(method="email", email=contact.email))
    assert "signal-channel" not in warnings()
    assert has_joined(joining_tasks(cold(), now=timezone.now()))
    assert blockers(cold(), opportunity=trade, now=timezone.now()) == []
    bid = Bid(units=[unit.ref], capacity_w=300_000, utilisation_price_e4=200_0000)
    do(submit_response, provider=cold(), opportunity=trade, ref="main", bid=bid)
    gateway.confirm("T")

    email.clear()
    gateway.beat("2026-04-01 15:45")
    [signal] = [each for each in email if each.subject.startswith("START")]
    assert (signal.to, "Flexible Capacity: 300 kW" in signal.body) == ([contact.email], True)
    gateway.at("2026-04-03 09:00")
    upload("2026-04-01 16:00", 4, 50)
    gateway.beat("2026-05-01 06:00")
    gateway.beat()
    # From 400 kW down to 100 kW for two hours is 0.6 MWh, at £200.
    assert statement_of(provider_id=cold().id, month=Month.parse("2026-04")).total_pence == 120_00
    assert not ApiKey.objects.exists()


def test_the_other_products_open_when_it_commits_to_the_api(gateway):
    api = gateway.account("cold")
    gateway.qualify(api)
    assert api.ok("put", "qualification/pqq/", BY_HAND)["products"] == [
        *("sustain", "nie-sustain", "nie-secure", "nie-dynamic", "peak-reduction", "scheduled-utilisation")
    ]
    gateway.award_contract(api)
    gateway.at("2026-03-01 12:00")
    unit = gateway.unit(api)
    gateway.offer(opportunity())
    assert api.blockers() == []
    assert api.blockers("?opportunity=T") == rules(api.bid("T", unit)) == ["api-needed"]
    gateway.staff.load(Zone, "ref,name,type,products\nDYN,Dynamic zone,dynamic,dynamic\n")
    assert [each["rule"] for each in api.get(f"units/{unit}/")["blockers"]] == ["api-needed"]

    assert rules(api.call("put", "qualification/pqq/", PQQ | {"hold_minutes": 60})) == ["contract-awarded"]
    assert len(api.ok("put", "qualification/pqq/", PQQ)["products"]) == 12
    assert api.bid("T", unit).status_code < 300
    assert rules(api.call("put", "qualification/pqq/", BY_HAND)) == ["contract-awarded"]
    gateway.confirm("T")
    assert [award["product"] for award in api.get("awards/")["results"]] == ["dynamic"]


def test_answers_that_failed_for_refusing_the_api_neither_pass_nor_limit_a_contract_from_a_book(gateway):
    api = gateway.account("old")
    api.ok("put", "qualification/pin/", {"name": "Old Ltd"})
    reasons = ["you must commit to building the API"]
    failed = PqqAnswered(provider_id=api.record.id, answers=Answers(**BY_HAND), outcome="failed", reasons=reasons)
    with log.locked(log.MARKET):
        log.append([failed], by=Actor("key:old"), at=timezone.now())
    assert "pqq" in api.blockers()
    moved = {"ref": "old", "name": "Old Ltd", "address": "1 Example Street", "contracted": "2020-01-01"}
    market.load({"providers": [moved]})
    standing = api.get("qualification/")
    assert (standing["status"], len(standing["products"])) == ("contracted", 12)
