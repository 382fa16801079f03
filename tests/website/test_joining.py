import re

from django.test import Client

from flexledger.dispatch.models import Channel, Signal
from flexledger.registry.models import Acceptance, Agreement, SupplierRecord
from flexledger.registry.provider_roles import Role
from tests.gateway import PQQ, SUPPLIER, Staff
from tests.live import Live, award
from tests.website.forms import press, words
from tests.website.signing_in import client_for

TASKS = "/provider/qualification/"


def answer(client, **changes):
    form = client.get(f"{TASKS}answers/")
    return press(press(form, "Continue", **PQQ | {"will_build_api": False} | changes), "Send your answers")


def test_a_provider_with_no_api_works_down_its_tasks_to_a_contract(gateway):
    api = gateway.account("cold")
    owner = client_for(api.record.id)
    assert "Answer the questionnaire Confirm your company's details first. Cannot start yet" in words(owner.get(TASKS))
    assert "once you have passed the questionnaire" in words(owner.get("/provider/agreements/glossary/"))
    assert f'href="{TASKS}company/"' in owner.get(TASKS).text
    assert "Once you add an asset, the auctions in its zone" in words(owner.get("/provider/auctions/"))
    assert "You cannot add assets" in words(owner.get("/provider/add-asset/"))
    assert "Answer the questionnaire" in words(press(owner.get(f"{TASKS}company/"), "Save and continue"))

    failed = answer(owner, hold_minutes=29)
    assert "keep the change up? Your assets must hold a response for at least 30 minutes" in words(failed)
    assert api.record.pqq_outcome == "failed"
    assert "Only with the API: Secure, Dynamic, Restore, Operational" in words(answer(owner))
    assert (api.record.pqq_outcome, api.record.pqq_answers) == ("passed", PQQ | {"will_build_api": False})

    page = owner.get("/provider/agreements/glossary/")
    gateway.staff.do(Agreement, "publish", document="glossary", text="<b>New</b> words")
    page = press(page, "Accept and continue", has_read="on")
    assert ("<b>New</b> words" in words(page), Acceptance.objects.count()) == (True, 0)
    assert "Tick the box" in words(press(page, "Accept and continue"))
    for _ in range(7):
        page = press(page, "Accept and continue", has_read="on")
    assert "Read and accept the agreements Done" in words(page)

    form = owner.get("/provider/bank-details/change/")
    assert "is not 6 digits" in words(press(form, "Continue", **SUPPLIER | {"sort_code": "1"}))
    page = press(press(form, "Continue", **SUPPLIER), "Send these details")
    assert "The contract commits you to nothing. Waiting" in words(page)
    gateway.award_contract(api)
    assert "you can bid from 16 Jan 2026" in words(owner.get(TASKS))

    press(owner.get(f"{TASKS}api/"), "Yes, we will connect by API")
    assert len(api.get("qualification/")["products"]) == 12


def test_an_exclusion_is_recorded_before_its_result_is_told(gateway):
    api = gateway.account("cold")
    api.ok("put", "qualification/pin/", {"name": "Cold Ltd"})
    finance = client_for(api.record.id, Role.FINANCE)
    assert "No mandatory ground for exclusion may apply" in words(answer(finance, mandatory_exclusion_applies=True))
    assert "The operator will now decide" in words(answer(finance))
    assert api.record.pqq_outcome == "referred"


def test_only_finance_sees_bank_details_or_accepts_and_a_new_account_waits_for_staff(gateway, traders):
    north, _ = traders
    finance, trading = (client_for(north.record.id, role) for role in (Role.FINANCE, Role.TRADING))
    gateway.staff.do(Agreement, "publish", document="trade-rules", text="New rules")
    assert "until you accept 1 agreement. To do" in words(trading.get(TASKS))
    assert "New rules" in words(trading.get(rules := "/provider/agreements/trade-rules/"))
    assert trading.post(rules, {"version": 2, "has_read": "on"}).status_code == 403
    assert trading.get("/provider/bank-details/").status_code == 403

    form = finance.get("/provider/bank-details/change/")
    assert "12345678" not in form.text
    page = press(press(form, "Continue", account_number="8765 4321"), "Send these details")
    assert re.search("you are paid as before.*Ends in 4321 In use .*Ends in 5678", words(page))
    for staff in (gateway.staff, Staff("second")):
        staff.do(SupplierRecord.objects.get(state__in=SupplierRecord.PENDING), "approve", reason="Rang")
    assert "5678" not in words(finance.get("/provider/bank-details/"))

    gateway.at("2027-01-05 10:00")
    assert "You have none in force. To accept" in words(finance.get("/provider/agreements/"))
    press(finance.get("/provider/agreements/self-billing/"), "Accept and continue", has_read="on")
    assert north.get("qualification/")["self_billing_until"] == "2028-01-04"


def test_a_test_by_email_arrives_and_is_confirmed_by_its_link(gateway, traders, email):
    north, south = traders
    desk = client_for(north.record.id, Role.OPERATIONS)
    press(desk.get("/provider/channel/email/"), "Send signals to this person", email=desk.member.email)
    page = press(desk.get("/provider/sandbox/send/"), "Send the test", capacity_w="250")
    url = page.wsgi_request.path
    assert "The mail server took it Not yet" in words(page)
    gateway.beat()
    [sent] = [each for each in email if each.subject.startswith("TEST START")]
    assert (sent.to, "250 kW" in sent.body) == ([desk.member.email], True)
    assert "The test worked" not in words(desk.get(url))
    Client().post(re.search(r"error: \S*?(/[^/\s]+/[^/\s]+/)$", sent.body, re.MULTILINE)[1], {"answer": "confirm"})
    assert "The test worked" in words(desk.get(url))
    assert "Send yourself a test signal Done" in words(desk.get(TASKS))
    assert client_for(south.record.id).get(url).status_code == 404
    assert "The test is stopped" in words(press(desk.get(f"{url}stop/"), "Stop the test"))
    assert "Confirmed" in words(desk.get("/provider/sandbox/"))


def test_a_test_on_the_website_is_fetched_and_acknowledged_on_the_today_page(traders):
    desk = client_for(traders[0].record.id, Role.OPERATIONS)
    url = press(desk.get("/provider/sandbox/send/"), "Send the test").wsgi_request.path
    assert "fetched it Not yet" in words(desk.get(url))
    press(desk.get("/provider/today/"), "Acknowledge")
    assert "The test worked" in words(desk.get(url))


def test_a_webhooks_secret_is_shown_once_and_only_to_an_owner(traders):
    north, _ = traders
    owner, desk = client_for(north.record.id), client_for(north.record.id, Role.OPERATIONS)
    assert desk.get("/provider/channel/webhook/").status_code == 403
    form = owner.get("/provider/channel/webhook/")
    assert "Must start with https://" in words(press(form, "Save", url="north.example"))
    first, again = (press(form, "Save", url="https://north.example/token-1") for _ in range(2))
    secret = Channel.objects.get().secret
    assert (secret in first.text, first["Cache-Control"], secret in again.text) == (True, "no-store", False)
    page = desk.get("/provider/channel/")
    assert ("by webhook to north.example" in page.text, "token-1" in page.text) == (True, False)
    rotated = press(owner.get("/provider/channel/webhook/"), "Save", rotate_secret="on")
    assert secret != Channel.objects.get().secret in rotated.text
    press(desk.get("/provider/channel/website/"), "Get signals on this website")
    assert north.get("channel/")["method"] == "poll"


def test_one_award_is_given_its_own_way_and_then_the_usual_one(db, time_machine, email):
    live = Live(time_machine)
    desk = client_for(live.load(award("north-a")).north.record.id, Role.OPERATIONS)
    url = "/provider/channel/awards/north-a/"
    assert "north-a The usual way" in words(desk.get("/provider/channel/awards/"))
    assert (f"{url}email/" in desk.get(url).text, desk.get(f"{url}webhook/").status_code) == (True, 403)
    page = press(desk.get(f"{url}email/"), "Send signals to this person", email=desk.member.email)
    assert f"You now get the signals for north-a by email to {desk.member.email}" in words(page)
    assert "You have not chosen yet" in words(desk.get("/provider/channel/"))
    live.dispatch("0.5")
    assert Signal.objects.get().method == "email"
    assert "They come the usual way" in words(press(desk.get(f"{url}usual/"), "Use the usual way"))
    assert desk.get("/provider/channel/awards/another/usual/").status_code == 404
