"""Each award is 1 MW, with £80 of availability in April unless a test says otherwise."""

import re
from html import unescape

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from flexledger.background import kinds
from flexledger.core.money import pounds
from flexledger.core.numbers import parse_scaled
from flexledger.registry.provider_roles import Role
from flexledger.reports.queries import follow_ups_due
from flexledger.settlement.models import Invoice, Query
from flexledger.settlement.queries.bills import statements_to_check
from flexledger.website.base import blocks
from tests import market
from tests.background.helpers import limit, work_through
from tests.billing import Billing, words_in
from tests.curtailment.constraint import Constrained
from tests.live import APRIL, award, iso, moment
from tests.website.forms import press, words
from tests.website.signing_in import client_for

pytestmark = pytest.mark.once

MONTH = "/provider/statements/2026-04/"


def finance(api):
    return client_for(api.record.id, Role.FINANCE)


def follow(page, text):
    links = re.findall(r'<a [^>]*href="([^"]*)"[^>]*>([^<]*)</a>', page.text.partition("<main")[2])
    found = [url for url, said in links if text in unescape(said)]
    assert found, f"no link says {text!r}: {words(page)}"
    return page.client.get(unescape(found[0]).partition("#")[0])


def shown(amount):
    return pounds(parse_scaled(amount, places=2))


@pytest.fixture(scope="session")
def short_scenario(scenario):
    """Two half-hour events at £2 a minute. One lacks a minute's reading, and the other delivers nothing for five."""

    def build(clock):
        billing = Billing(clock).load(award("north-a", price="120", scheme="ena-2024"))
        billing.dispatch("1", "16:00", "16:30")
        billing.dispatch("1", "17:00", "17:30")
        billing.meter("north-a", "16:00", "16:29")
        for start, end, kw in [("00", "10", "0"), ("10", "15", "-1000"), ("15", "30", "0")]:
            billing.meter("north-a", f"17:{start}", f"17:{end}", kw)
        billing.tick("2026-04-07 18:00")
        billing.tick("2026-05-01 06:00")
        return billing

    return scenario(build)


@pytest.fixture
def short(short_scenario, db, time_machine):
    return short_scenario.restore(time_machine)


def test_a_statement_explains_each_loss_down_to_its_minutes_with_the_apis_figures(short):
    desk, api = finance(short.north), short.north
    page = follow(desk.get("/provider/statements/"), "April 2026")
    said, own = words(page), api.get("statements/2026-04/")
    assert f"Total before VAT {shown(own['total'])} Availability {shown(own['availability'])}" in said
    # The events performed at 29/30 and 25/30, a mean of 90%, so £80 of availability lost £8.
    assert (
        "in full £200.00 Less availability lost −£8.00 Less utilisation lost −£12.00 Earned, before VAT £180.00" in said
    )
    assert "north-a Delivered 83.3% £60.00 £50.00 £10.00" in said
    assert "Short delivery cut it to 90% £80.00 £72.00 £8.00" in said
    assert "no reading for 1 minute £60.00 £58.00 £2.00" in said
    due = api.get("bills/2026-04/")["to_invoice"]
    assert f"15 May 2026 06:00 BST. As things stand it will be for {shown(due['net'])} plus {shown(due['vat'])}" in said

    lines = api.get("statements/2026-04/awards/north-a/")["lines"]
    month = follow(page, "north-a")
    assert re.findall(r"£[\d.]+ (£[\d.]+) £[\d.]+", words(month).partition("Lines")[2]) == [
        shown(line["amount"]) for line in lines
    ]
    working = words(follow(follow(month, "17:00 to 17:30"), "17:10"))
    assert "7 Apr 2026 17:10 BST Short delivery 5 £10.00" in working
    assert "7 Apr 2026 17:10 BST -1,000 -1,000" in working
    assert "The events that fell furthest short" in words(follow(month, "Availability"))
    assert follow(month, "Download its evidence").json() == api.get("statements/2026-04/awards/north-a/case/")
    assert follow(page, "(PDF)").content == api.call("get", "statements/2026-04/pdf/").content
    assert follow(page, "(ZIP)").content == api.call("get", "statements/2026-04/evidence.zip").content

    earned = desk.get("/provider/earnings/?month=2026-04")
    assert f"Earned so far {shown(api.get('earnings/?month=2026-04')['total'])}" in words(earned)
    event, report = follow(follow(month, "See its events"), "16:00"), api.get("events/1/report/")
    assert (
        f"no reading −{shown(report['lost_to_missing_readings'])} Earned, before VAT {shown(report['earned'])}"
        in words(event)
    )
    assert all(name in event.text for name in (">Baseline<", ">Target<", ">Metered<"))
    assert "£58.00" in words_in(follow(event, "(PDF)").content)
    delivery = client_for(api.record.id).get("/provider/today/events/1/")
    assert words(follow(delivery, "See what it earned")).startswith(words(event)[:200])


def test_a_query_holds_the_invoice_and_a_reissue_is_explained_until_the_month_is_paid(short):
    desk, own = finance(short.north), short.north.record.id
    short.at("2026-05-05 09:00")
    form = follow(desk.get(f"{MONTH}awards/north-a/"), "Query this award")
    summary = press(form, "Continue", text="<b>16:29</b> was sent")
    assert not Query.objects.exists()
    press(summary, "Send this query")
    thread = press(summary, "Send this query")
    [query] = short.north.get("queries/")["results"]
    assert (query["award"], "&lt;b&gt;16:29" in thread.text) == ("north-a", True)
    short.staff.do(Query.objects.get(), "reply", text="Send it again")
    thread = press(desk.get("/provider/queries/1/"), "Send the message", text="On its way")
    assert re.search("Your company.*was sent The operator.*Send it again Your company.*On its way", words(thread))

    short.meter("north-a", "16:29", "16:30")
    short.tick("2026-05-15 06:00")
    [waiting] = statements_to_check(provider_id=own)
    assert (waiting.month, waiting.total_pence, waiting.has_open_query, short.invoices()) == (APRIL, 183_33, True, [])
    assert "Follow the query on April 2026 It is £183.33 before VAT" in words(desk.get("/provider/"))
    page = desk.get(MONTH)
    assert "It cannot become final yet 1 query is open" in words(page)
    # The minute earns £2, and availability rises to 11/12 of £80.
    changes = words(follow(page, "See what changed"))
    assert re.search(r"Readings arrived for 1 minute.*£58.00 to £60.00 £180.00 £183.33 \+£3.33", changes)
    assert "Total before VAT £180.00" in words(follow(follow(page, "Version 1"), "north-a"))

    late = press(desk.get(f"{MONTH}query/"), "Continue", text="One more thing")
    press(follow(thread, "Withdraw the query"), "Withdraw it")
    short.tick("2026-05-15 06:05")
    late = press(late, "Send this query")
    assert "already final" in words(late)
    assert "One more thing" in late.text
    assert statements_to_check(provider_id=own) == []
    invoice = follow(desk.get(MONTH), "SB-000001")
    assert "£220.00 The operator pays you Outstanding £220.00 Not yet paid" in words(invoice)
    assert short.north.get("invoices/1/")["gross"] == "220.00"
    assert follow(invoice, "(PDF)").content == short.pdf()
    short.staff.do(Invoice.objects.get(), "pay", paid_date="2026-05-15", reference="BACS 7")
    assert "Paid 14 Jul 2026 £220.00 £0.00" in words(desk.get("/provider/invoices/"))
    assert "April 2026 Paid Invoice SB-000001 £183.33" in words(desk.get("/provider/statements/"))

    short.load_readings("north-a", "17:10", "17:15")
    short.tick("2026-05-16 06:00")
    assert short.waiting() == [("after-invoice", "16.67")]
    assert "Waiting +£16.67" in words(follow(desk.get(MONTH), "yet to decide on 1 change"))
    short.decide()
    short.tick()
    assert "Your next one +£16.67" in words(follow(desk.get(MONTH), "has been adjusted"))


def test_money_is_kept_from_other_roles_and_providers_and_a_bad_address_is_not_found(short):
    short.query()
    own = [MONTH + rest for rest in ("", "evidence.zip", "query/", "invoice/", "awards/north-a/lines/1/")]
    own += [
        f"/provider/{rest}" for rest in ("events/1/", "events/1/report.pdf", "queries/1/", "awards/north-a/events/")
    ]
    others = {403: client_for(short.north.record.id, Role.OPERATIONS, Role.TRADING), 404: finance(short.south)}
    for status, client in others.items():
        assert {client.get(url).status_code for url in own} == {status}
    assert others[404].post("/provider/queries/1/withdraw/").status_code == 404
    desk = finance(short.north)
    wrong = [f"{MONTH}?version=x", f"{MONTH}?version=9", f"{MONTH}awards/north-a/lines/0/", "/provider/statements/May/"]
    assert {desk.get(url).status_code for url in wrong} == {404}


def test_a_large_statement_opens_at_once_and_a_worker_explains_it_and_packs_its_evidence(short, monkeypatch):
    desk = finance(short.north)
    for kind in (kinds.STATEMENT_PDF, kinds.EVIDENCE):
        limit(monkeypatch, kind, 1)
    monkeypatch.setattr(blocks, "PAGE_SIZE", 2)
    page = desk.get(MONTH)
    assert "Raise a query" in words(page)
    losses, evidence = follow(page, "See what was lost").url, follow(page, "(ZIP)").url
    work_through()
    assert b"".join(desk.get(f"{evidence}download/").streaming_content).startswith(b"PK")
    assert "Less utilisation lost −£12.00" in words(desk.get(losses))
    rest = follow(desk.get(losses), "Next page").url
    work_through()
    assert "£60.00 £58.00 £2.00" in words(desk.get(rest))


def test_a_statement_of_many_awards_makes_no_more_queries(db, time_machine):
    many = [award(f"north-{number:02}") for number in range(12)]
    billing = Billing(time_machine).load(*many, award("south-a"))
    billing.tick("2026-05-01 06:00")
    counts = []
    for api in (billing.south, billing.north):
        desk = finance(api)
        desk.get(MONTH)
        with CaptureQueriesContext(connection) as queries:
            page = desk.get(MONTH)
            desk.get(f"{MONTH}awards/")
        counts.append(len(queries))
    assert counts[0] == counts[1]
    assert ("£960.00" in words(page), "north-11" in words(page)) == (True, False)
    assert "north-11 £80.00 £0.00 £80.00" in words(follow(page, "See every award"))


def test_a_held_award_is_left_out_with_its_reason_and_never_shown_as_zero(db, time_machine):
    billing = Billing(time_machine).load(award("north-a"))
    event = {"start": iso("17:00"), "end": iso("18:00"), "dispatched_mw": "1", "price": "100"}
    held = {"ref": "north-b", "units": ["north-b"], "scheme": "ena-2024", "events": [event]}
    market.load({"units": [market.unit("north-b", "north", baseline=[])], "awards": [held]}, now=moment("15:00"))
    billing.tick("2026-05-01 06:00")
    desk = finance(billing.north)
    page = desk.get(MONTH)
    assert "The total leaves out 1 held award" in words(page)
    assert re.search(r"Total north-a .* no baseline for 60 .* 17:00 BST\. Unit north-b: .* – – Held", words(page))
    assert "This award is held" in words(follow(page, "north-b"))
    assert "– – Held north-a" in words(desk.get("/provider/earnings/?month=2026-04"))


def test_in_northern_ireland_a_zero_factor_is_explained_and_the_provider_sends_its_own_invoice(db, time_machine):
    nie = Billing(time_machine).load(award("north-a", product="nie-dynamic"), billing_mode="provider-invoice")
    nie.dispatch()
    nie.meter("north-a", "17:00", "18:00", kw="-401")
    nie.later(minutes=1)
    desk, own = finance(nie.north), nie.north.record.id
    assert [row.form_due_at for row in follow_ups_due(provider_id=own)] == [moment("2026-04-09 00:00")]
    assert "Explain the event of 7 Apr 2026 17:00 BST Due 9 Apr 2026" in words(desk.get("/provider/"))
    assert "Fill in the form" in words(follow(desk.get("/provider/events/1/"), "You must explain"))
    engineer = client_for(own, Role.OPERATIONS)
    page = follow(engineer.get("/provider/"), "Explain the event")
    assert [text in page.text for text in ("£", "/provider/events/", ">Money<")] == [False] * 3
    form = follow(page, "Fill in the form")
    wrong = press(form, "Sign and send", reason="A breaker tripped", mitigation="It is replaced", assets="other")
    assert wrong.status_code == 400
    assert "A breaker tripped" in words(press(wrong, "Sign and send", assets=""))
    assert (nie.north.get("follow-ups/1/")["form_status"], list(follow_ups_due(provider_id=own))) == ("sent", [])

    nie.tick("2026-05-01 06:00")
    assert [each.due_at for each in statements_to_check(provider_id=own)] == [None]
    assert "Check April 2026 and send your invoice" in words(desk.get("/provider/"))
    due = nie.north.get("bills/2026-04/")["to_invoice"]
    form = follow(desk.get(MONTH), "Send your invoice")
    assert f"20% {shown(due['net'])} {shown(due['vat'])}" in words(form)
    wrong = press(form, "Continue", number="N/17", issue_date="1 May 2026", net="1", vat=due["vat"])
    assert f"in pounds: Must be {shown(due['net'])}" in words(wrong)
    summary = press(wrong, "Continue", net=shown(due["net"]))
    assert nie.invoices() == []
    assert "Invoice N/17 is recorded" in words(press(summary, "Send this invoice"))
    assert nie.invoices() == [("N/17", due["net"], due["vat"], "2026-05-01", "2026-06-15")]

    nie.amend("adjust", provider="north", amount_pence="-5", month="2026-04")
    form = follow(desk.get("/provider/adjustments/"), "Invoice only the adjustments")
    summary = press(form, "Continue", number="C/1", issue_date="1 May 2026", net="-5", vat="-1")
    assert "-£6.00 You pay the operator" in words(press(summary, "Send this invoice"))


def test_curtailment_charges_are_shown_apart_and_their_invoice_is_owed_by_the_provider(db, time_machine):
    gsp = Constrained(time_machine).load().offer()
    gsp.run("12:00")
    gsp.settle("2026-05-01 06:00")
    desk = finance(gsp.north)
    assert gsp.month("north")["charges"] == "25.00"
    assert "You owe, before VAT north £25.00" in words(desk.get(MONTH))
    assert "£25.00 Not invoiced yet" in words(desk.get(f"{MONTH}charges/north/"))
    gsp.settle("2026-05-15 06:00")
    assert "You pay the operator Not yet paid 14 Jun 2026 £30.00" in words(desk.get("/provider/invoices/"))
