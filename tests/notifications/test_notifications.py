"""Who is told what, by email, on the website and in the API."""

from datetime import timedelta

import pytest
from django.utils import timezone

from flexledger.eventlog import log, restores
from flexledger.eventlog.jobs.queue import perform
from flexledger.eventlog.models import Bookmark, Job
from flexledger.eventlog.operations import rebuild
from flexledger.notifications.operations import following
from flexledger.notifications.operations.following import tell_providers
from flexledger.notifications.topics import TOPICS
from flexledger.registry.models import ProviderUser, UnitChange
from flexledger.registry.operations.keys import issue_api_key
from flexledger.registry.operations.roles import set_roles
from flexledger.registry.provider_roles import Role
from flexledger.settlement.models import Notification
from flexledger.settlement.operations.notifications import EMAIL, notify
from flexledger.website.base.navigation import pages
from tests import auctioning, market
from tests.gateway import Api, asset, opportunity
from tests.rules.documents import run
from tests.website.forms import press, words
from tests.website.signing_in import client_for


@pytest.fixture
def people(gateway, traders, email):
    """North's, by role. The scheduler has looked once, as after an upgrade."""
    Bookmark.objects.all().delete()
    found = {role: client_for(traders[0].record.id, role) for role in Role}
    gateway.beat()
    return found


def settle_down(gateway):
    gateway.beat()
    gateway.beat(timezone.now() + timedelta(minutes=1))


def sent_to(email, person):
    address = person if isinstance(person, str) else person.member.email
    return [each for each in email if each.to == [address]]


def subjects(email, person):
    return [each.subject for each in sent_to(email, person)]


def kinds(api):
    return [each["kind"] for each in api.get("notifications/")["results"]]


def tell(api, *told):
    with log.locked(log.MARKET):
        for kind in told:
            notify(provider_id=api.record.id, kind=kind, month=None, text=f"<{kind}>", by=market.BY, now=timezone.now())


def test_every_kind_fits_its_column_and_leads_to_a_page_that_its_readers_may_open():
    for topic in TOPICS:
        for kind, name in topic.pages.items():
            assert len(kind) <= Notification._meta.get_field("kind").max_length
            assert set(topic.roles) <= set(pages()[name][1].roles), kind


def test_someone_who_is_added_or_left_with_no_role_is_emailed_nothing(gateway, traders, people, email):
    owner, trader = people[Role.OWNER], people[Role.TRADING]
    user = ProviderUser.objects.get(id=trader.member.user_id)
    set_roles(user=user, roles=[], by=owner.member.actor, now=timezone.now())
    traders[0].ok("post", "users/", {"name": "Keys only", "email": "keys@north.example", "roles": []})
    tell(traders[0], "auction-result")
    gateway.beat()
    assert (subjects(email, owner), subjects(email, trader)) == (["Auction result"], [])
    assert not [each for each in email if each.subject.endswith("Auction result") and "keys@north.example" in each.to]


def test_a_round_that_is_loaded_in_parts_is_one_email_and_its_results_are_another(gateway, traders, people, email):
    north, south = traders
    assert email == []  # Their contracts and units were approved before the first look.
    for part in range(3):
        gateway.offer(*(opportunity(f"T{part}{number}") for number in range(4)))
        gateway.beat(timezone.now() + timedelta(seconds=40))
    gateway.offer(opportunity("ELSEWHERE", zone="SEC", product="secure"))
    north.bid("T00", north.unit)
    settle_down(gateway)
    [message] = sent_to(email, people[Role.TRADING])
    assert message.body.startswith("You can bid in 12 new trades:\n- T00, until 2 Mar 2026 17:00 GMT")
    assert all(part in message.body for part in ("And 2 more.", "/provider/trades/", "/provider/emails/", "your role"))
    assert Notification.objects.get(provider=south.record).text == message.body.partition("\nhttp")[0]

    gateway.confirm("T00")
    settle_down(gateway)
    assert "1 of your 1 bid in trades won. Your new award is" in sent_to(email, people[Role.TRADING])[-1].body
    assert ("trade-results" in kinds(north), "trade-results" in kinds(south)) == (True, False)
    for role in (Role.OPERATIONS, Role.FINANCE):
        seen = [words(people[role].get("/provider/notices/")), *(each.body for each in sent_to(email, people[role]))]
        assert not any("bid" in text for text in seen)

    sent, told = len(email), Notification.objects.count()
    rebuild()
    Job.objects.filter(kind=EMAIL).update(state=Job.State.WAITING)
    settle_down(gateway)
    assert (len(email), Notification.objects.count()) == (sent, told)


def test_a_daily_auction_is_emailed_only_to_those_who_ask_and_a_result_to_those_who_do_not_refuse(
    gateway, traders, people, email
):
    saved = press(people[Role.TRADING].get("/provider/emails/"), "Save", wanted=["auctions"])
    assert "Your choices are saved" in words(saved)
    assert "Statements" not in words(saved)
    auctioning.market()
    auctioning.need(1000)
    auctioning.bid(traders[0], {"17:00-18:00": [(600, 100)]})
    gateway.at(max(auctioning.auction().publishes_at, timezone.now()))
    settle_down(gateway)
    auctioning.gate(gateway)
    gateway.beat()
    assert subjects(email, people[Role.TRADING]) == ["Auctions opened"]
    assert subjects(email, people[Role.OWNER]) == ["Auction result"]
    assert "worth £60.00" in words(people[Role.TRADING].get("/provider/"))
    assert "£" not in words(people[Role.OPERATIONS].get("/provider/"))


def test_approvals_and_rejections_reach_those_who_look_after_assets(gateway, traders, people, email):
    north, _ = traders
    for name in ("one", "two"):
        gateway.unit(north, name)
    north.ok("post", "assets/", [asset("spare", 9_001), asset("nowhere", 9_002, postcode="ZE1 0AA")])
    north.ok("post", "units/", {"name": "Spare", "zone": "DYN", "minutes": 1, "assets": ["spare"]})
    gateway.staff.do(UnitChange.objects.get(state="waiting"), "reject", reason="No meter")
    gateway.staff.do(gateway.version(north, "nowhere"), "reject", reason="Outside the network")
    settle_down(gateway)
    [message] = sent_to(email, people[Role.OPERATIONS])
    assert message.subject == "Assets rejected, and 2 other notices"
    assert all(text in message.body for text in ("rejected 1 asset", "approved 2 changes", "rejected 1 change"))
    assert sent_to(email, people[Role.FINANCE]) == []


def test_money_goes_to_finance_and_the_address_for_payments_and_a_key_sees_only_its_areas(
    gateway, traders, people, email
):
    north, _ = traders
    tell(north, "invoice-issued", "unlisted", "webhook-disabled", "portal-restored")
    gateway.beat()
    money, others = {"invoice-issued", "unlisted"}, {"webhook-disabled"}
    expected = {
        people[Role.OWNER]: money | others,
        people[Role.FINANCE]: money,
        people[Role.OPERATIONS]: others,
        people[Role.TRADING]: set(),
    }
    for person, own in expected.items():
        [message], page = sent_to(email, person), words(person.get("/provider/notices/"))
        for text in (message.body, page):
            assert {kind for kind in money | others if f"<{kind}>" in text} == own
            assert "<portal-restored>" in text
    [message] = [each for each in email if "email address for payments" in each.body]
    assert ("<invoice-issued>" in message.body, "<webhook-disabled>" in message.body) == (True, False)

    def seen_with(scope):
        return kinds(
            Api("north", issue_api_key(provider=north.record, scopes=[scope], by=market.BY, now=timezone.now()))
        )

    assert seen_with("settlement:read") == ["invoice-issued", "unlisted", "portal-restored"]
    assert seen_with("dispatch:write") == ["webhook-disabled", "portal-restored"]


def test_jobs_that_run_out_of_order_send_each_notification_once(traders, people, email):
    tell(traders[0], "query-raised", "query-answered", "query-resolved")
    first, second, third = Job.objects.filter(kind=EMAIL).order_by("id")
    for job in (second, first, third, second):
        perform(job, now=timezone.now())
    assert subjects(email, people[Role.FINANCE]) == ["Query answered, and 1 other notice", "Query raised"]


def test_notices_beyond_one_hold_of_the_lock_are_left_to_jobs_that_tell_once(gateway, traders, people, monkeypatch):
    monkeypatch.setattr(following, "TOLD_AT_ONCE", 1)
    gateway.offer(opportunity())
    gateway.beat()
    told = Notification.objects.filter(kind="trades-opened").order_by("provider_id")
    tell_providers(by=market.BY, now=timezone.now() + timedelta(minutes=2))
    assert told.count() == 1
    for _ in range(2):
        perform(Job.objects.get(kind=following.TELL), now=timezone.now())
    assert [row.provider_id for row in told] == [each.record.id for each in traders]


def test_nothing_from_before_a_restore_is_emailed_after_it(gateway, traders, people, email):
    gateway.unit(traders[0], "one")
    tell(traders[0], "invoice-issued")
    gateway.offer(opportunity(opens_at="2026-03-01 23:00"))
    backed_up_at = timezone.now()
    gateway.at("2026-03-02 09:00")
    restores.note_restore(backed_up_at=backed_up_at, by=market.BY, now=timezone.now())
    settle_down(gateway)
    assert email == []


def test_a_held_award_is_told_once_however_often_it_is_settled(db, time_machine):
    def look():
        time_machine.move_to(timezone.now() + timedelta(minutes=2))
        tell_providers(by=market.BY, now=timezone.now())
        return [row.text for row in Notification.objects.filter(kind="award-held")]

    market.load(
        market.book(
            units=[market.unit("n1", "north", baseline=run("-1", minutes=45))], awards=[market.award("bad", "n1")]
        )
    )
    market.send(market.half_hours("n1"))
    assert look() == []
    market.close()
    assert look() == ["Nothing can be paid yet for 1 award in July 2023: bad. The statement says why."]
    market.send(market.half_hours("n1", "-400", "-400"))
    market.close()
    assert len(look()) == 1
