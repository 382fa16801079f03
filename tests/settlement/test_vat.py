"""North earns £80 a month: 8 hours of 1 MW at £10, in April and again in May."""

import csv
import hashlib
import io
from unittest.mock import patch

import pytest
from django.core.management import call_command
from django.utils import timezone

from flexledger.core.errors import InvalidInput, Refusal
from flexledger.eventlog import log
from flexledger.eventlog.operations import rebuild
from flexledger.registry.events import ParametersSet, ProviderRegistered
from flexledger.registry.models import ParameterChange, Provider, ProviderContact, SupplierRecord
from flexledger.registry.operations.parameters import set_parameters
from flexledger.registry.operations.records import ProviderDraft, register_providers
from flexledger.rules.identifiers import parse_vat_number
from flexledger.settlement.invoices.printing import invoice_pdf
from flexledger.settlement.models import Adjustment, Amendment, Invoice
from tests import market
from tests.billing import OPERATOR, rebuilt_alike, words_in
from tests.commands import run
from tests.eventlog.test_frozen_events import FROZEN, restore
from tests.gateway import SUPPLIER, Api, Staff, rules
from tests.live import award, book, window
from tests.reading import words_of

pytestmark = pytest.mark.once

NORTH, ANOTHER, GERMAN = "GB123456782", "GB999999875", "DE123456788"
DETAILS = "qualification/supplier-details/"


def two_months():
    days = ("2026-04-07", "2026-04-08", "2026-05-05", "2026-05-06")
    return award("north-a", windows=[window(f"{day} 16:00", f"{day} 20:00") for day in days])


def invoice_month(billing, first="2026-05"):
    for day in ("01", "15"):
        billing.tick(f"{first}-{day} 06:00")


def blockers(billing, month="2026-04"):
    return [each["rule"] for each in billing.north.get(f"bills/{month}/")["blockers"]]


def amounts(billing):
    return [each[:3] for each in billing.invoices()]


def append(event):
    """As a release that did not check it."""
    with log.locked(log.MARKET):
        log.append([event], by=market.BY, at=timezone.now())


def set_rate(billing, percent, **more):
    billing.staff.do(ParameterChange, "set_parameters", vat_percent=percent, reason="Budget", **more)


def change_number(billing, number, **more):
    billing.staff.do(billing.north.record, "change_vat_number", vat_number=number, reason="Checked", **more)


@pytest.fixture
def north(billing):
    return billing.load(two_months())


@pytest.fixture
def stored_with(billing):
    def load(number):
        billing.at("2026-04-01 09:00")
        append(ProviderRegistered(provider_id=1, ref="north", name="North Ltd", vat_number=number))
        with log.locked(log.MARKET):
            log.open_chains([1])
        ProviderContact.objects.create(provider_id=1, address="1 North Lane")
        market.load(book(two_months()) | {"providers": []}, now=timezone.now())
        billing.north = Api("north", market.key_for("north"))
        billing.staff.do(ParameterChange, "set_parameters", **OPERATOR, reason="Set-up")
        return billing

    return load


@pytest.mark.parametrize(
    "number", ["Not registered", "HELLO", "DE123456789", "GB123456789", "GB000000000", "GBGB123456782"]
)
@pytest.mark.alike
def test_what_is_no_vat_number_is_refused_by_every_route(gateway, number):
    north = gateway.provider("north")
    [problem] = north.call("put", DETAILS, SUPPLIER | {"vat_number": number}).json()["problems"]
    assert (problem["place"], "is not a VAT number" in problem["cause"]) == ("vat_number", True)
    with pytest.raises(InvalidInput, match=r"vat_number.*is not a VAT number"):
        market.load({"providers": [{"ref": "east", "name": "East Ltd", "vat_number": number}]})
    with pytest.raises(Refusal, match="is not a VAT number"):
        register_providers(drafts=[ProviderDraft(ref="e", name="E", vat_number=number)], by=market.BY, now=market.NOW)
    with pytest.raises(Refusal, match="is not a VAT number"):
        set_parameters(values={"vat_number": number}, reason="x", by=market.BY, now=market.NOW)
    for target, action in ((north.record, "change_vat_number"), (ParameterChange, "set_parameters")):
        assert "is not a VAT number" in gateway.staff.refused(target, action, vat_number=number, reason="x")
    page = gateway.staff.post("/admin/set-up/operator/", OPERATOR | {"vat_number": number})
    assert "is not a VAT number" in page.context["form"].errors["vat_number"][0]


def test_the_operators_own_number_must_be_a_uk_one(gateway):
    for number, cause in (("HELLO", "is not a VAT number"), (GERMAN, "not a UK VAT")):
        assert cause in gateway.staff.refused(ParameterChange, "set_parameters", vat_number=number, reason="x")


@pytest.mark.parametrize("number", ["NOTREGISTERED", "DE123456789", GERMAN])
def test_a_stored_number_that_is_foreign_or_only_words_is_paid_no_vat(stored_with, number):
    invoice_month(billing := stored_with(number))
    assert amounts(billing) == [("SB-000001", "80.00", "0.00")]
    text = words_in(billing.pdf())
    assert ("VAT invoice" in text, "no VAT is paid" in text, number in text) == (False, True, number == GERMAN)
    assert ("is not a VAT number" in words_of(billing.staff.get("/admin/"))) == (number != GERMAN)


def test_vat_that_an_earlier_release_paid_on_words_is_pointed_out_and_not_paid_again(stored_with):
    billing = stored_with("NOTREGISTERED")
    billing.second = Staff("second")
    billing.tick("2026-05-01 06:00")
    with patch("flexledger.settlement.queries.vat.has_uk_vat_form", bool):
        billing.agree()
        billing.tick("2026-05-15 06:00")
    assert "'NOTREGISTERED', is not a UK VAT number" in billing.staff.read(Invoice.objects.get())
    billing.amend("adjust", provider="north", amount_pence="30", month="2026-04")
    billing.staff.do(Adjustment.objects.get(), "invoice_now")
    assert amounts(billing) == [("SB-000001", "80.00", "16.00"), ("SB-000002", "30.00", "0.00")]


def test_a_book_that_had_words_for_a_number_loads_again_without_them(stored_with):
    stored_with("NOTREGISTERED")
    again = {"providers": [{"ref": "north", "name": "North Ltd", "address": "1 North Lane"}]}
    assert market.load(again).new["provider"] == 0


@pytest.mark.parametrize(("corrected", "vat"), [(NORTH, "16.00"), ("", "0.00")])
def test_a_stored_uk_number_that_fails_its_check_holds_the_bill_until_it_is_corrected(stored_with, corrected, vat):
    invoice_month(billing := stored_with("GB123456789"))
    assert (amounts(billing), blockers(billing)) == ([], ["supplier-vat-number", "self-billing-agreement"])
    change_number(billing, corrected)
    billing.agree()
    billing.tick()
    assert amounts(billing) == [("SB-000001", "80.00", vat)]


@pytest.mark.parametrize("number", ["", "HELLO"])
@pytest.mark.alike
def test_no_vat_invoice_is_issued_without_the_operators_own_number(billing, number):
    billing.load(award("north-a"), award("south-b"))
    append(ParametersSet(changes={"vat_number": number}, reason="Unchecked"))
    invoice_month(billing)
    assert (amounts(billing), blockers(billing)) == ([], ["operator-vat-number"])
    assert "HELLO" not in words_in(billing.pdf(1, billing.south))
    assert "VAT number To do" in words_of(billing.staff.get("/admin/set-up/"))
    billing.staff.do(ParameterChange, "set_parameters", **OPERATOR, reason="Mended")
    billing.tick()
    assert amounts(billing) == [("SB-000002", "80.00", "16.00")]


def test_a_providers_new_number_waits_for_staff_and_then_for_a_new_agreement(gateway):
    north = gateway.provider("north")
    sent = north.ok("put", DETAILS, SUPPLIER | {"vat_number": "gb 999 9998 75"})
    assert (sent["in_force"]["vat_number"], sent["latest"]["state"]) == (SUPPLIER["vat_number"], "waiting")
    assert north.get("qualification/")["self_billing_until"] == "2027-01-04"
    gateway.staff.do(SupplierRecord.objects.get(state="waiting"), "approve", reason="Checked with HMRC")
    assert (north.record.vat_number, north.get("qualification/")["self_billing_until"]) == (ANOTHER, None)
    assert SupplierRecord.objects.get(state="replaced").vat_number == SUPPLIER["vat_number"]
    accepted = north.ok("put", "qualification/agreements/self-billing/acceptance/", {"version": 1})
    assert accepted["self_billing_until"] == "2027-01-04"
    respelt = north.ok("put", DETAILS, SUPPLIER | {"vat_number": "999999875"})
    assert (respelt["latest"]["state"], north.get("qualification/")["self_billing_until"]) == ("in-force", "2027-01-04")
    assert rebuilt_alike()


def test_a_new_number_that_comes_with_a_new_bank_needs_both_approvals(gateway):
    north = gateway.provider("north")
    north.ok("put", DETAILS, SUPPLIER | {"vat_number": ANOTHER, "account_number": "87654321"})
    gateway.staff.do(change := SupplierRecord.objects.get(state="waiting"), "approve", reason="Rang")
    assert north.record.vat_number == SUPPLIER["vat_number"]
    Staff("second").do(change, "approve", reason="Checked")
    assert north.record.vat_number == ANOTHER


def test_a_month_bears_the_rate_of_its_last_day_and_its_credit_the_same(north):
    north.at("2026-04-20 09:00")
    set_rate(north, 25, first_date="2026-05-01")
    invoice_month(north)
    north.amend("adjust", provider="north", amount_pence="-30", month="2026-04")
    north.staff.do(Adjustment.objects.get(), "invoice_now")
    invoice_month(north, "2026-06")
    # 20% of £80 and of £30; then 25% of £80.
    assert amounts(north) == [
        ("SB-000001", "80.00", "16.00"),
        ("CN-000001", "-30.00", "-6.00"),
        ("SB-000002", "80.00", "20.00"),
    ]


def test_a_rate_that_was_entered_late_can_be_backdated_but_changes_no_invoiced_month(north):
    invoice_month(north)
    north.tick("2026-06-01 06:00")
    late = {"vat_percent": 25, "first_date": "2026-04-01", "reason": "Missed"}
    assert "every supply since 1 Apr 2026" in north.staff.doubts(ParameterChange, "set_parameters", **late)
    assert "only the VAT rate" in north.staff.refused(ParameterChange, "set_parameters", **late, query_days=9)
    north.staff.insist(ParameterChange, "set_parameters", **late)
    north.amend("adjust", provider="north", amount_pence="-30", month="2026-04")
    north.tick("2026-06-15 06:00")
    assert amounts(north)[1] == ("SB-000002", "50.00", "14.00")  # 25% of £80, less 20% of £30.


def test_a_document_with_two_rates_has_totals_by_rate_wherever_it_is_shown(north, capsys):
    invoice_month(north)
    set_rate(north, 25)
    north.tick("2026-06-01 06:00")
    north.amend("adjust", provider="north", amount_pence="-30.03", month="2026-04")
    # 25% of £80 is £20, and 20% of £30.03 is £6.006.
    totals = [{"vat_percent": 25, "net": "80.00", "vat": "20.00"}, {"vat_percent": 20, "net": "-30.03", "vat": "-6.01"}]
    bill = north.north.get("bills/2026-05/")
    assert (bill["to_invoice"], bill.get("vat_totals")) == ({"net": "49.97", "vat": "13.99"}, totals)
    north.tick("2026-06-15 06:00")
    invoice = north.north.get("invoices/2/")
    assert (invoice["vat"], invoice["vat_percent"], invoice["vat_totals"]) == ("13.99", None, totals)
    assert [line["vat_percent"] for line in invoice["lines"]] == [25, 20]
    by_rate = "25% £80.00 £20.00 20% -£30.03 -£6.01"
    assert f"{by_rate} Total before VAT £49.97 VAT £13.99 Total payable £63.96" in words_in(north.pdf(2))
    assert by_rate in north.staff.read(Invoice.objects.get(id=2))
    call_command("export_invoices", "2026-06-15", "2026-06-15", "--rates")
    rows = csv.DictReader(io.StringIO(capsys.readouterr().out.lstrip("\ufeff")))
    assert [(row["vat_percent"], row["gross"]) for row in rows] == [("25", "100.00"), ("20", "-36.04")]
    assert rebuilt_alike()


def test_a_credit_to_a_provider_that_has_since_deregistered_takes_back_the_vat_that_was_paid(north):
    invoice_month(north)
    change_number(north, "")
    north.amend("adjust", provider="north", amount_pence="-30", month="2026-04")
    assert "self-billing-agreement" in north.staff.refused(Adjustment.objects.get(), "invoice_now")
    north.agree()
    north.staff.do(Adjustment.objects.get(), "invoice_now")
    invoice_month(north, "2026-06")
    assert amounts(north)[1:] == [("CN-000001", "-30.00", "-6.00"), ("SB-000002", "80.00", "0.00")]
    assert f"(invoice SB-000001, supplied under VAT number {NORTH})" in words_in(north.pdf(2))


def test_a_provider_that_registers_is_paid_vat_only_on_what_it_supplies_afterwards(stored_with):
    billing = stored_with("")
    billing.second = Staff("second")
    billing.tick("2026-05-10 06:00")
    change_number(billing, NORTH)
    billing.agree()
    billing.tick("2026-05-25 06:00")
    billing.amend("adjust", provider="north", amount_pence="-80", month="2026-04")
    assert "cannot bear an earlier rate" in billing.staff.doubts(
        Amendment, "adjust", provider="north", amount_pence="-10", reason="x"
    )
    billing.amend("adjust", provider="north", amount_pence="-10", month="2026-04")
    invoice_month(billing, "2026-06")
    # May's £80 with £16 of VAT, less £90 with none: the net is negative, but the operator pays £6.
    assert amounts(billing) == [("SB-000001", "80.00", "0.00"), ("SB-000002", "-10.00", "16.00")]
    assert "No VAT -£90.00 £0.00 Total before VAT -£10.00 VAT £16.00 Total payable £6.00" in words_in(billing.pdf(2))


def test_a_registration_that_staff_learn_of_late_reaches_the_months_not_yet_invoiced(stored_with):
    billing = stored_with("")
    billing.tick("2026-05-01 06:00")
    change_number(billing, NORTH)
    change_number(billing, NORTH, first_date="2026-03-01")
    billing.agree()
    billing.tick("2026-05-15 06:00")
    assert amounts(billing) == [("SB-000001", "80.00", "16.00")]


def test_a_providers_own_invoice_needs_no_agreement_and_may_round_each_rate_either_way(billing):
    billing.load(two_months(), billing_mode="provider-invoice")
    billing.staff.do(Provider.objects.get(ref="north"), "end_agreement", reason="Not needed")
    billing.tick("2026-05-01 06:00")
    own = {"month": "2026-04", "number": "N1", "issue_date": "2026-05-01", "net": "80", "vat": "16"}
    billing.north.ok("post", "invoices/", own)
    set_rate(billing, 25)
    billing.tick("2026-06-01 06:00")
    billing.amend("adjust", provider="north", amount_pence="10.01", month="2026-04")
    billing.amend("adjust", provider="north", amount_pence="0.01", month="2026-05")
    # 25% of £80.01 is £20.0025, and 20% of £10.01 is £2.002.
    own = {"month": "2026-05", "number": "N2", "issue_date": "2026-06-01", "net": "90.02"}
    for wrong in ("21.99", "22.03", "22.51"):
        assert rules(billing.north.call("post", "invoices/", own | {"vat": wrong})) == ["invoice-amount"]
    recorded = billing.north.ok("post", "invoices/", own | {"vat": "22.02"})
    assert [total["vat"] for total in recorded["vat_totals"]] == ["20.01", "2.01"]


def test_invoices_of_an_earlier_release_print_to_the_same_bytes_and_export_the_same_figures(db):
    restore(FROZEN / "curtailment.jsonl")
    rebuild()
    printed = Invoice.objects.exclude(sha256="")
    assert {each.mode for each in printed} == {"self-billing", "sales"}
    for invoice in printed:
        content = invoice_pdf(invoice.document, f"1 {invoice.provider.ref.title()} Lane")
        assert hashlib.sha256(content).hexdigest() == invoice.sha256
    assert (
        "SI-000001,sales-invoice,sales,north,North Ltd,GB123456782,2026-04,2026-05-15,2026-04-30,2026-06-14,"
        "0.00,0.00,0.00,23.50,23.50,4.70,28.20,0.00,28.20,,,,,"
    ) in run("export_invoices", "2026-05-15", "2026-05-15").splitlines()


def test_a_number_that_was_pasted_with_no_break_spaces_is_accepted():
    assert parse_vat_number("GB\u00a0123\u00a04567\u00a082") == "GB123456782"
