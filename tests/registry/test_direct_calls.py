"""An operation that is called with no form or serializer before it refuses nonsense, and stores nothing."""

from io import BytesIO

import pytest
from django.contrib.auth.models import Group, User

from flexledger.access import operations as access
from flexledger.core.errors import InvalidInput, Unknown
from flexledger.eventlog.models import Record
from flexledger.registry.formats.zones import read_postcodes
from flexledger.registry.models import ApiKey, Person, Provider, ProviderUser, SupplierDetails
from flexledger.registry.operations import accounts, keys, parameters, qualification, records, suppliers, units, zones
from flexledger.rules.qualification import Answers
from tests.market import BY, NOW

DONE = {"by": BY, "now": NOW}
SUPPLIER = {
    "address": "1 Lane",
    "remittance_email": "pay@north.example",
    "account_name": "North Ltd",
    "sort_code": "123456",
    "account_number": "12345678",
}
ANSWERS = {
    "will_build_api": True,
    "can_send_metering": True,
    "response_minutes": 10,
    "hold_minutes": 60,
    "mandatory_exclusion_applies": False,
    "discretionary_exclusion_applies": False,
    "accepts_confidentiality": True,
}


@pytest.fixture
def north(db):
    """It has passed the questionnaire, so nothing but a bad value stands in the way of its supplier details."""
    records.register_providers(drafts=[records.ProviderDraft(ref="north", name="North Ltd")], **DONE)
    provider = Provider.objects.get()
    qualification.answer_pin(provider=provider, name="North Ltd", company_number="", **DONE)
    qualification.answer_pqq(provider=provider, answers=Answers(**ANSWERS), **DONE)
    return provider


def submit(provider, **changes):
    suppliers.submit_details(provider=provider, supplier=suppliers.Supplier(**SUPPLIER | changes), **DONE)


def places_refused(call):
    tables = (Record, SupplierDetails, Person, ApiKey, User)
    before = [table.objects.count() for table in tables]
    with pytest.raises(InvalidInput) as raised:
        call()
    assert [table.objects.count() for table in tables] == before
    return [problem.place for problem in raised.value.problems]


def test_supplier_details_that_nobody_could_pay_are_refused_with_every_problem(north):
    nonsense = {
        "address": " ",
        "vat_number": "none",
        "remittance_email": "nobody",
        "account_name": "x" * 201,
        "sort_code": "abc",
        "account_number": 12345678,
    }
    assert places_refused(lambda: submit(north, **nonsense)) == list(nonsense)
    unchecked = SupplierDetails(**SUPPLIER | {"sort_code": "abc"})
    assert places_refused(lambda: suppliers.submit_details(provider=north, supplier=unchecked, **DONE)) == ["supplier"]


def test_supplier_details_are_stored_in_one_spelling(north):
    submit(north, sort_code="12-34-56", account_number="1234 5678", account_name=" North Ltd ")
    assert SupplierDetails.objects.get().bank == ("North Ltd", "123456", "12345678")


def add_user(provider, email):
    return accounts.add_user(provider=provider, contact=accounts.Contact(name="N", email=email), **DONE)


def answer(provider, **changes):
    qualification.answer_pqq(provider=provider, answers=Answers(**ANSWERS | changes), **DONE)


def invite(**changes):
    person = {"first_name": "A", "last_name": "B", "email": "a@dno.example", "username": "ab"}
    invitation = access.Invitation(**person | {"roles": list(Group.objects.all()[:1])} | changes)
    access.invite(invitation=invitation, by=User(), now=NOW)


NONSENSE = {
    "email": lambda north: add_user(north, "nobody"),
    "name": lambda north: qualification.answer_pin(provider=north, name="", company_number="", **DONE),
    "answers.response_minutes": lambda north: answer(north, response_minutes=-5),
    "answers.will_build_api": lambda north: answer(north, will_build_api="no"),
    "document": lambda north: qualification.publish_agreement(document="menu", text="Terms", **DONE),
    "reason": lambda north: qualification.change_status(
        provider=north, status=Provider.Status.TERMINATED, reason="", **DONE
    ),
    "scopes": lambda north: keys.issue_api_key(provider=north, scopes=[], **DONE),
    "scopes[0]": lambda north: keys.issue_api_key(provider=north, scopes=["everything"], **DONE),
    "overlap_hours": lambda north: keys.rotate_api_key(prefix="0" * 12, overlap_hours=-1, **DONE),
    "minutes": lambda north: units.NewUnit(name="Depot", zone="Z", minutes=7, assets=["a"]),
    "values": lambda north: parameters.set_parameters(values={"legal_name": "A\x1bB"}, reason="x", **DONE),
    "drafts[0].voltage_v": lambda north: zones.set_zones(drafts=[zones.ZoneSettings(ref="Z", voltage_v=-1)], **DONE),
    "drafts[0].products[0]": lambda north: zones.set_zones(
        drafts=[zones.ZoneSettings(ref="Z", products=["tea"])], **DONE
    ),
    "postcode": lambda north: zones.PostcodeDraft(postcode="NOWHERE", hv_zone="Z"),
    "drafts[0].ref": lambda north: records.define_zones(drafts=[records.ZoneDraft(ref="../Z", name="Z")], **DONE),
    "username": lambda north: invite(username="a b"),
    "roles": lambda north: invite(roles=[]),
}


@pytest.mark.parametrize("place", NONSENSE)
def test_the_rest_of_the_registry_refuses_nonsense_at_its_place(north, place):
    assert places_refused(lambda: NONSENSE[place](north)) == [place]


def test_a_key_cannot_be_given_to_another_providers_user(north):
    records.register_providers(drafts=[records.ProviderDraft(ref="south", name="South Ltd")], **DONE)
    add_user(Provider.objects.get(ref="south"), "desk@south.example")
    with pytest.raises(Unknown, match="no such user"):
        keys.issue_api_key(provider=north, user_id=ProviderUser.objects.get().id, **DONE)
    assert not ApiKey.objects.exists()


def test_a_list_of_postcodes_names_the_row_and_column_of_each_problem():
    rows = b"Postcode,HV CMZ Code,LV CMZ Code\nex11aa,HV1,N/A\n"
    [draft], _ = read_postcodes(BytesIO(rows))
    assert (draft.postcode, draft.hv_zone, draft.lv_zone) == ("EX1 1AA", "HV1", None)
    with pytest.raises(InvalidInput) as raised:
        read_postcodes(BytesIO(rows + b",HV1,\nEX1 1AB,a/b,\n"))
    missing, bad = map(str, raised.value.problems)
    assert missing == "line 3, Postcode: is missing"
    assert bad.startswith("line 4, HV CMZ Code: 'a/b' is not a ref")
