from datetime import timedelta

import pytest
from django.test import Client

from flexledger.eventlog.models import Record
from flexledger.registry.models import AccountRequest, Agreement, ApiKey, ParameterChange, ProviderUser, SupplierRecord
from flexledger.trades.models import Opportunity
from tests.gateway import PQQ, SUPPLIER, Api, Staff, asset, london, opportunity, rules

MINUTE = timedelta(minutes=1)
REQUEST = {
    "company_name": "West Ltd",
    "address": "1 Example Street",
    "contact": {"name": "Desk", "email": "a@west.example"},
}


def ask(body):
    return Client().post("/api/v1/account-requests/", body, content_type="application/json")


def test_a_one_time_link_survives_being_opened_and_gives_one_key(gateway):
    link = gateway.request_account("north")
    assert Client().get(link).json()["provider"] == "North Ltd"
    assert Api("north", Client().post(link).json()["key"]).get("qualification/")["status"] == "qualifying"
    assert Client().post(link).status_code == Client().get(link).status_code == 404


@pytest.mark.parametrize("issued", ["2026-01-05 10:00", "2026-07-06 10:00"])
def test_a_link_lasts_seven_days_and_staff_can_replace_it(gateway, issued):
    gateway.at(issued)
    link = gateway.request_account("north")
    gateway.at(london(issued) + timedelta(days=7) - MINUTE)
    assert Client().get(link).status_code == 200
    gateway.at(london(issued) + timedelta(days=7) + MINUTE)
    assert Client().post(link).status_code == 404
    assert (
        Client().post(gateway.staff.do(ProviderUser.objects.get(), "issue_link").context["secret"]).status_code == 201
    )


def test_account_requests_are_checked_counted_once_and_limited(gateway):
    bad = ask({**REQUEST, "contact": {"name": "Desk", "email": "nope"}})
    assert [problem["place"] for problem in bad.json()["problems"]] == ["contact.email"]
    statuses = [ask(REQUEST).status_code for _ in range(20)]
    assert (statuses, AccountRequest.objects.count()) == ([202] * 19 + [429], 1)
    assert int(ask(REQUEST)["Retry-After"]) > 0


def test_a_request_is_decided_once_and_cannot_take_a_ref_in_use(gateway):
    gateway.account("north")
    ask(REQUEST)
    request = AccountRequest.objects.get(state="waiting")
    assert "ref-in-use" in gateway.staff.refused(request, "approve", ref="north")
    gateway.staff.do(request, "reject", reason="Not a company")
    assert "already-decided" in gateway.staff.refused(request, "approve", ref="west")


def test_each_user_has_a_key_of_their_own_that_goes_when_they_do(gateway):
    north, south = gateway.account("north"), gateway.account("south")
    added = north.ok("post", "users/", {"name": "Second desk", "email": "two@north.example"})
    second = Api("north", Client().post(added["key_link"]).json()["key"])
    assert rules(second.call("post", "users/", {"name": "Again", "email": "TWO@north.example"})) == ["user-exists"]
    assert south.call("delete", f"users/{added['id']}/").status_code == 404
    north.ok("delete", f"users/{added['id']}/")
    assert second.call("get", "users/").status_code == 401
    [last] = north.get("users/")["results"]
    assert rules(north.call("delete", f"users/{last['id']}/")) == ["last-user"]


def test_ending_a_users_or_a_keys_access_has_a_red_button(gateway):
    gateway.account("north")
    staff, user, key = gateway.staff, ProviderUser.objects.get(), ApiKey.objects.get()
    for record, action in ((user, "remove"), (key, "rotate"), (key, "revoke")):
        assert "fl-submit fl-danger" in staff.get(staff.url(record, action)).text, action


def test_an_account_request_is_found_by_its_company_or_contact(gateway):
    gateway.account("north")
    ask(REQUEST)
    for typed in ("West Ltd", "a@west"):
        found = gateway.staff.get("/admin/registry/accountrequest/", {"q": typed}).context["cl"].result_list
        assert [str(request) for request in found] == ["West Ltd"]


def test_the_steps_go_in_order_and_each_refusal_names_its_rule(gateway):
    north = gateway.account("north")
    assert rules(north.call("put", "qualification/pqq/", PQQ)) == ["pin-response"]
    north.ok("put", "qualification/pin/", {"name": "North Ltd"})
    assert rules(north.call("put", "qualification/agreements/glossary/acceptance/", {"version": 1})) == ["pqq"]
    assert rules(north.call("put", "qualification/supplier-details/", SUPPLIER)) == ["pqq"]
    north.ok("put", "qualification/pqq/", PQQ)
    north.ok("put", "qualification/supplier-details/", SUPPLIER)
    assert rules(north.call("post", "assets/", asset("a", 1))) == ["overarching-contract"]
    refusal = gateway.staff.refused(north.record, "award_contract", details_id=SupplierRecord.objects.get().id)
    assert (refusal.count("rule: service-agreement"), refusal.count("rule: self-billing-agreement")) == (6, 1)


@pytest.mark.parametrize(
    "change",
    [
        {"can_send_metering": False},
        {"response_minutes": 16},
        {"hold_minutes": 29},
        {"mandatory_exclusion_applies": True},
        {"accepts_confidentiality": False},
    ],
)
def test_each_pqq_criterion_can_fail_it(gateway, change):
    north = gateway.account("north")
    north.ok("put", "qualification/pin/", {"name": "North Ltd"})
    [problem] = north.call("put", "qualification/pqq/", PQQ | change).json()["problems"]
    assert ([problem["place"]], problem["rule"]) == (list(change), "pqq-criteria")
    assert north.get("qualification/")["pqq_outcome"] == "failed"


def test_a_declared_exclusion_is_for_staff_to_decide_even_if_it_is_taken_back(gateway):
    north = gateway.account("north")
    north.ok("put", "qualification/pin/", {"name": "North Ltd"})
    north.ok("put", "qualification/pqq/", PQQ | {"discretionary_exclusion_applies": True})
    assert north.ok("put", "qualification/pqq/", PQQ)["pqq_outcome"] == "referred"
    gateway.staff.do(north.record, "decide_pqq", outcome="passed", reason="Spent")
    assert north.get("qualification/")["pqq_outcome"] == "passed"


def test_a_new_version_of_an_agreement_must_be_accepted_before_the_next_response(gateway, traders):
    north, _ = traders
    gateway.offer(opportunity())
    gateway.staff.do(Agreement, "publish", document="trade-rules", text="New rules")
    assert rules(north.bid("T", north.unit)) == ["service-agreement"]
    path = "qualification/agreements/trade-rules/acceptance/"
    assert rules(north.call("put", path, {"version": 1})) == ["agreement-version"]
    assert north.ok("put", path, {"version": 2})["outstanding"] == []
    assert north.bid("T", north.unit).status_code == 200


def test_a_change_of_bank_needs_two_members_of_staff_and_a_change_of_address_needs_none(gateway):
    north, path = gateway.provider("north"), "qualification/supplier-details/"
    assert north.ok("put", path, SUPPLIER | {"address": "2 New Street"})["in_force"]["address"] == "2 New Street"
    north.ok("put", path, SUPPLIER | {"account_number": "87654321"})
    change = SupplierRecord.objects.get(state="waiting")
    gateway.staff.do(change, "approve", reason="Rang the finance desk")
    assert "second-approver" in gateway.staff.refused(change, "approve", reason="Again")
    assert north.get(path)["in_force"]["account_number_ends"] == "5678"
    Staff("second").do(change, "approve", reason="Saw the bank's letter")
    assert north.get(path)["in_force"]["account_number_ends"] == "4321"


def test_an_approval_does_not_carry_over_to_details_that_are_swapped_in(gateway):
    north, path = gateway.provider("north"), "qualification/supplier-details/"
    north.ok("put", path, SUPPLIER | {"account_number": "87654321"})
    checked = SupplierRecord.objects.get(state="waiting")
    gateway.staff.do(checked, "approve", reason="Rang")
    north.ok("put", path, SUPPLIER | {"account_number": "11112222"})
    assert "already-decided" in Staff("second").refused(checked, "approve", reason="Fine")
    Staff("second").do(SupplierRecord.objects.get(state="waiting"), "approve", reason="Fine")
    assert north.get(path)["in_force"]["account_number_ends"] == "5678"


def test_a_contract_is_not_awarded_on_bank_details_that_staff_did_not_see(gateway):
    gateway.qualify(north := gateway.account("north"))
    seen = SupplierRecord.objects.get().id
    north.ok("put", "qualification/supplier-details/", SUPPLIER | {"account_number": "87654321"})
    assert "have changed" in gateway.staff.refused(north.record, "award_contract", details_id=seen)


@pytest.mark.parametrize(
    ("awarded", "ends"),
    [
        ("2026-01-05 23:59", "2026-01-16 00:00"),
        ("2026-07-06 00:30", "2026-07-17 00:00"),
        ("2026-03-25 12:00", "2026-04-05 00:00"),
    ],
)
def test_the_standstill_blocks_trading_for_ten_whole_days_but_not_asset_work(gateway, awarded, ends):
    gateway.at(awarded)
    north = gateway.provider("north")
    unit = gateway.unit(north)
    late = {"closes_at": "2026-09-01 12:00", "accepts_at": "2026-09-02 12:00", "start_date": "2026-10-01"}
    gateway.offer(opportunity(opens_at="2026-01-01 00:00", end_date="2026-10-31", **late))
    gateway.at(london(ends) - MINUTE)
    north.send_readings(unit)
    assert rules(north.bid("T", unit)) == north.blockers() == ["standstill"]
    gateway.at(london(ends) + MINUTE)
    assert north.bid("T", unit).status_code == 200


def test_suspension_stops_trading_until_reinstatement_and_termination_is_final(gateway, traders):
    north, south = traders
    gateway.offer(opportunity())
    south.bid("T", south.unit)
    gateway.staff.do(north.record, "suspend", reason="Under review")
    assert rules(north.bid("T", north.unit)) == ["suspended"]
    assert north.ok("post", "assets/", asset("more", 1))["valid"] == 1
    gateway.staff.do(north.record, "reinstate", reason="Cleared")
    assert north.bid("T", north.unit, utilisation_price="300").status_code == 200

    gateway.staff.do(south.record, "terminate", reason="Insolvent")
    assert rules(south.call("post", "assets/", asset("more", 2))) == ["terminated"]
    assert "terminated" in gateway.staff.refused(south.record, "reinstate", reason="Oops")
    gateway.confirm("T")
    assert "Insolvent" in south.get("opportunities/T/responses/main/")["explanation"]
    assert Opportunity.objects.get().awards.get().provider.ref == "north"


def test_the_operators_parameters_change_the_rules(gateway):
    gateway.staff.do(ParameterChange, "set_parameters", standstill_days=0, readiness_readings=13, reason="Trial")
    north = gateway.provider("north")
    gateway.unit(north)
    assert north.blockers() == ["readiness"]
    assert "region-fixed" in gateway.staff.refused(
        ParameterChange, "set_parameters", region="northern-ireland", reason="x"
    )


def test_nothing_personal_or_secret_enters_the_log(gateway):
    north = gateway.provider("north")
    north.ok("post", "assets/", asset("a", 1, address="9 Private Road", postcode="EX9 9ZZ", conflicts="A private deal"))
    bodies = b"".join(Record.objects.values_list("body", flat=True))
    for private in (
        "Contact at",
        "north.example",
        "12345678",
        "Example Street",
        "Private",
        "private",
        "EX9",
        "2200000000",
    ):
        assert private.encode() not in bodies
