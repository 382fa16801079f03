from datetime import date
from importlib import import_module

import pytest
from django.apps import apps
from django.contrib.auth.models import User
from django.utils import timezone

from flexledger.eventlog import readmodels
from flexledger.eventlog.operations import rebuild
from flexledger.registry.events import AgreementAccepted
from flexledger.registry.models import Agreement, ParameterChange, SelfBillingAgreement
from flexledger.rules.billing import agreement_last_date
from flexledger.rules.qualification import AGREEMENT_SECTIONS
from tests import market
from tests.billing import OPERATOR, rebuilt_alike
from tests.gateway import PQQ, SUPPLIER, Api, Gateway
from tests.live import award, book
from tests.reading import words_of
from tests.settlement.test_vat import ANOTHER, NORTH, amounts, append, blockers, change_number, invoice_month

pytestmark = pytest.mark.once

ACCEPTANCE = "qualification/agreements/self-billing/acceptance/"


def load(billing, **more):
    billing.at("2026-04-01 09:00")
    north = {"ref": "north", "name": "North Ltd", "address": "1 North Lane", "vat_number": NORTH, **more}
    market.load(book(award("north-a")) | {"providers": [north]}, now=timezone.now())
    billing.north = Api("north", market.key_for("north"))
    billing.staff.do(ParameterChange, "set_parameters", **OPERATOR, reason="Set-up")
    return billing


def publish(billing):
    billing.staff.do(Agreement, "publish", document="self-billing", text="The terms.")


def until(billing):
    return billing.north.get("qualification/")["self_billing_until"]


def told(billing, kind):
    return [each["text"] for each in billing.north.get("notifications/")["results"] if each["kind"] == kind]


@pytest.mark.parametrize("how", ["accepted", "recorded", "in a book"])
def test_a_self_billed_vat_invoice_waits_for_an_agreement(billing, how):
    invoice_month(load(billing))
    assert (amounts(billing), blockers(billing)) == ([], ["self-billing-agreement"])
    assert "cannot be invoiced yet: the provider has no self-billing agreement" in told(billing, "statement-issued")[0]
    assert "The provider has no self-billing agreement" in words_of(
        billing.staff.get("/admin/settlement/statement/month_end/")
    )
    if how == "accepted":
        publish(billing)
        billing.north.ok("put", ACCEPTANCE, {"version": 1})
    elif how == "recorded":
        billing.agree()
    else:
        load(billing, self_billing_until="2027-03-31")
    billing.tick("2026-05-16 06:00")
    assert amounts(billing) == [("SB-000001", "80.00", "16.00")]


@pytest.mark.parametrize(("last_day", "issued"), [("2026-05-15", 1), ("2026-05-14", 0)])
def test_an_agreement_must_be_in_force_on_the_day_of_issue(billing, last_day, issued):
    invoice_month(load(billing, self_billing_until=last_day))
    assert len(amounts(billing)) == issued


def test_loading_a_book_again_does_not_revive_an_agreement_that_was_ended(billing):
    load(billing, self_billing_until="2027-03-31")
    billing.staff.do(billing.north.record, "end_agreement", reason="It withdrew")
    load(billing, self_billing_until="2027-03-31")
    assert until(billing) is None


def test_a_changed_number_holds_the_invoice_until_there_is_a_new_agreement(billing):
    billing.load(award("north-a")).tick("2026-05-01 06:00")
    change_number(billing, ANOTHER)
    billing.tick("2026-05-15 06:00")
    assert (blockers(billing), len(told(billing, "self-billing-ended"))) == (["self-billing-agreement"], 1)
    billing.agree()
    billing.tick()
    assert amounts(billing) == [("SB-000001", "80.00", "16.00")]


def test_the_provider_and_staff_are_warned_once_before_it_runs_out_and_once_after(billing, settings, mailoutbox):
    publish(load(billing))
    billing.north.ok("put", ACCEPTANCE, {"version": 1})
    User.objects.update(email="officer@dno.example")
    billing.tick("2027-02-28 09:00")
    assert (until(billing), told(billing, "self-billing-ending")) == ("2027-03-31", [])
    settings.EMAIL_URL = "smtp://localhost"
    billing.tick("2027-03-01 09:00")
    [warning] = told(billing, "self-billing-ending")
    to_staff = [each.body for each in mailoutbox if each.to == ["officer@dno.example"]]
    assert len(to_staff) == 1
    for text in (warning, *to_staff, words_of(billing.staff.get("/admin/"))):
        assert "self-billing agreement runs out on 31 Mar 2027" in text
    billing.tick("2027-04-01 09:00")
    assert (until(billing), len(told(billing, "self-billing-ended"))) == (None, 1)
    for _ in range(2):
        assert billing.north.ok("put", ACCEPTANCE, {"version": 1})["self_billing_until"] == "2028-03-31"
    assert SelfBillingAgreement.objects.count() == 2
    assert billing.north.get("qualification/agreements/")["results"][0]["accepted_at"].startswith("2027-04-01")


def test_an_acceptance_from_before_the_rule_runs_for_twelve_months_from_the_upgrade_through_any_rebuild(billing):
    publish(load(billing))
    append(AgreementAccepted(provider_id=1, agreement_id=1))
    as_rebuilt = market.read_model_rows()
    with readmodels._projecting():
        SelfBillingAgreement.objects.all().delete()
        import_module("flexledger.registry.migrations.0005_self_billing").copy_acceptances(apps, None)
    assert market.read_model_rows() == as_rebuilt
    billing.at("2027-06-10 09:00")
    assert until(billing) == "2028-06-09"
    billing.beat()
    billing.at("2027-09-01 09:00")
    rebuild()
    billing.beat()
    assert (until(billing), rebuilt_alike()) == ("2028-06-09", True)


def test_twelve_months_end_on_the_eve_of_the_anniversary():
    firsts = (date(2026, 1, 1), date(2027, 3, 1), date(2028, 2, 29))
    assert list(map(agreement_last_date, firsts)) == [date(2026, 12, 31), date(2028, 2, 29), date(2029, 2, 28)]


def test_a_book_provider_that_qualifies_with_another_number_keeps_only_what_it_accepted_in_qualifying(billing):
    load(billing, self_billing_until="2029-03-31").set_up()
    billing.qualify(billing.north)
    billing.award_contract(billing.north)
    assert (billing.north.record.vat_number, until(billing)) == (SUPPLIER["vat_number"], "2027-03-31")


def test_where_providers_invoice_a_contract_needs_no_self_billing_agreement(db, time_machine):
    gateway = Gateway(time_machine)
    gateway.staff.do(ParameterChange, "set_parameters", billing_mode="provider-invoice", reason="Policy")
    north = gateway.account("north")
    north.ok("put", "qualification/pin/", {"name": "North Ltd"})
    north.ok("put", "qualification/pqq/", PQQ)
    for document in AGREEMENT_SECTIONS:
        gateway.staff.do(Agreement, "publish", document=document, text="Terms")
        north.ok("put", f"qualification/agreements/{document}/acceptance/", {"version": 1})
    north.ok("put", "qualification/supplier-details/", SUPPLIER)
    gateway.award_contract(north)
    assert north.get("qualification/")["status"] == "contracted"
