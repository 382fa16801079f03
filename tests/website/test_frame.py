"""What every form does, shown on two small pages that call real operations."""

from dataclasses import replace
from urllib.parse import urljoin

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.test import Client
from django.urls import path

from flexledger.background import kinds
from flexledger.core.confirmation import ONLY_CHECKING
from flexledger.core.values import Name
from flexledger.eventlog.actors import Actor
from flexledger.portal import urls
from flexledger.registry.formats import zones as zone_format
from flexledger.registry.models import Provider, ProviderUser, Zone
from flexledger.registry.operations.accounts import Contact, add_user
from flexledger.registry.operations.zones import set_zones
from flexledger.registry.provider_roles import Role
from flexledger.web.fields import ParsedField, beside_the_file
from flexledger.web.forms import QuestionForm
from flexledger.website.base import navigation
from flexledger.website.base.blocks import PAGE_SIZE, Facts, Table
from flexledger.website.base.files import FilePage, columns_table
from flexledger.website.base.forms import Done, FormPage
from tests.background.helpers import work_through
from tests.website.forms import press, words
from tests.website.signing_in import client_for

pytestmark = pytest.mark.urls(__name__)
ELSEWHERE = "/provider/requests/"


class PersonForm(QuestionForm):
    name = ParsedField(Name)
    email = ParsedField(Name)


class AddPerson(FormPage):
    title, submit, form_class = "Add a person", "Add", PersonForm

    def summary(self, values):
        yield Facts([("Name", values["name"])])

    def act(self, values):
        add_user(provider=Provider.objects.get(id=self.provider_id), contact=Contact(**values), **self.stamp)
        return Done(f"Added {values['name']}.", ELSEWHERE)


class LoadZones(FilePage):
    title, submit, roles = "Load zones", "Load", (Role.OPERATIONS,)

    def rehearse(self, values):
        self.confirmed = ONLY_CHECKING
        self.act(values)

    def summary(self, values):
        yield columns_table(self.uses)

    def act(self, values):
        with beside_the_file():
            drafts, self.uses = zone_format.read_zones(values["file"].file, decimal=None)
            changed = set_zones(drafts=drafts, confirmed=self.confirmed, by=Actor.command("test"), now=self.now)
        return Done(f"Loaded {changed}.", ELSEWHERE)


urlpatterns = [path("person/", AddPerson.as_view()), path("sheet/", LoadZones.as_view()), *urls.urlpatterns]
handler404 = urls.handler404


@pytest.fixture
def owner(traders):
    return client_for(Provider.objects.get(ref="north").id, enforce_csrf_checks=True)


def added():
    return ProviderUser.objects.filter(person__email="a@north.example").count()


def test_a_form_is_checked_before_it_is_stored_keeps_what_was_typed_and_acts_once(owner):
    wrong = press(owner.get("/person/"), "Continue", name="<b>Ann</b>")
    assert wrong.status_code == 400
    assert '<a href="#id_email">Email: Enter an answer</a>' in wrong.text

    taken = press(wrong, "Continue", email=owner.member.email)
    assert "is already a user" in words(taken)
    assert "user-exists" not in taken.text

    summary = press(taken, "Continue", email="a@north.example")
    assert ("Name <b>Ann</b>" in words(summary), added()) == (True, 0)
    summary = press(press(summary, "Change"), "Continue")

    first, second = press(summary, "Add"), press(summary, "Add")
    assert ("Added <b>Ann</b>." in words(first), "more than once" in words(first)) == (True, False)
    assert ("Added <b>Ann</b>." in words(second), "more than once" in words(second), added()) == (True, True, 1)
    assert "no-store" not in summary["Cache-Control"]


@pytest.mark.parametrize("most_at_once", [2_000, 0])
def test_a_file_is_chosen_once_whether_or_not_a_worker_reads_it(owner, monkeypatch, most_at_once):
    monkeypatch.setattr(LoadZones, "work", replace(kinds.SHEET, most=most_at_once))

    def answered(page):
        work_through()
        assert page.wsgi_request.path.startswith(ELSEWHERE) or most_at_once
        return page if most_at_once else owner.get(page.wsgi_request.path)

    file = SimpleUploadedFile("zones.csv", b"ref,name,type,voltage_kv,colour\nnew,New,secure,11,red\n")
    summary = answered(press(owner.get("/sheet/"), "Continue", file=file))
    assert "colour Not read" in words(summary)
    assert not Zone.objects.filter(ref="new").exists()
    assert "Loaded 1." in words(answered(press(summary, "Load")))
    assert Zone.objects.filter(ref="new").exists()
    assert "more than once" in words(press(summary, "Load"))


def test_a_page_that_is_refused_says_why_in_the_websites_own_frame(owner):
    assert client_for(owner.member.provider_id, Role.FINANCE).get("/sheet/").status_code == 403
    assert Client().get("/sheet/")["Location"] == "/provider/sign-in/?next=%2Fsheet%2F"
    assert "Page not found" in words(owner.get("/nowhere/"))
    assert "The form had expired" in words(owner.post("/person/", {"name": "Ann"}))


def test_a_tables_next_page_is_found_from_the_address_at_which_a_workers_page_is_shown(rf):
    table = Table.paged(rf.get("/provider/readings/gaps/"), ["Unit"], [["a"]] * (PAGE_SIZE + 1), list)
    assert urljoin(ELSEWHERE, table.next_url) == "/provider/readings/gaps/?page=2"


def test_no_two_pages_share_a_name():
    assert len(navigation.pages()) == sum(len(section.routes) for section in navigation.sections())
