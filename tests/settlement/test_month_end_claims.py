"""Month end, bills, statements and invoices say only what has happened."""

from django.contrib.auth.models import Permission, User
from django.utils import timezone

from flexledger.settlement.models import Adjustment, AwardResult, Invoice, Statement
from tests import market
from tests.commands import run
from tests.live import award
from tests.reading import words_of

PAGE = "/admin/settlement/statement/month_end/?month=2026-04"


def paid(billing):
    billing.load(award("north-a"))
    for day in ("01", "15"):
        billing.tick(f"2026-05-{day} 06:00")
    billing.staff.do(Invoice.objects.get(), "pay", reference="A")
    return billing


def test_a_month_is_not_paid_until_its_adjustments_are(billing):
    def shown():
        return billing.stage(), words_of(billing.staff.get(PAGE))

    paid(billing).amend("adjust", provider="north", amount_pence="50", month="2026-04")
    stage, text = shown()
    assert ("North Ltd Paid" in text, "Nothing in this month is waiting" in text) == (False, False)
    assert (stage, "North Ltd Adjustment to invoice" in text) == ("adjustment-to-invoice", True)
    assert "£0.00 still to pay; adjustments of £50.00 before VAT are not yet invoiced" in text
    assert "Adjustments paid 0 of 1" in text
    assert "Agreed Not yet £50.00" in billing.staff.read(billing.bill())

    billing.staff.do(Adjustment.objects.get(), "invoice_now")
    stage, text = shown()
    assert (stage, "£50.00 before VAT are unpaid on other invoices" in text) == ("invoiced", True)
    billing.at("2026-07-15 09:00")
    assert "Overdue invoice SB-000002" in shown()[1]

    billing.staff.do(Invoice.objects.get(id=2), "pay", reference="B")
    stage, text = shown()
    assert (stage, "North Ltd Paid" in text, "Nothing in this month is waiting" in text) == ("paid", True, True)


def test_gaps_that_are_accepted_no_longer_need_review(billing):
    def shown():
        pages = (PAGE, "/admin/settlement/statement/", billing.staff.url(Statement.objects.get(), "change"))
        return " ".join([*(words_of(billing.staff.get(page)) for page in pages), run("statements", "2026-04")])

    billing.load(award("north-a", units=["north-a", "north-b"])).dispatch()
    billing.meter("north-a", "17:00", "18:00")
    billing.tick("2026-05-01 06:00")
    assert shown().count("gaps need review") == 4
    billing.staff.do(AwardResult.objects.get(), "accept_gaps", reason="The meter failed")
    assert ("gaps need review" in shown(), "Gaps to review" in shown()) == (False, False)
    assert shown().count("; gaps accepted") == 4


def test_a_month_with_a_held_award_is_not_shown_as_having_nothing_to_pay(billing):
    event = {"start": "2026-04-07T16:00:00Z", "end": "2026-04-07T17:00:00Z", "dispatched_mw": "1", "price": "100"}
    billing.load(award("south-b"))
    unit = {"ref": "north-a", "provider": "north", "zone": "Z", "minutes": 1}
    market.load({"units": [unit], "awards": [award("north-a", events=[event])]}, now=timezone.now())
    for day in ("01", "15"):
        billing.tick(f"2026-05-{day} 06:00")
    assert billing.stage() == "award-held"


def test_month_end_does_not_say_that_there_are_no_exceptions_to_someone_who_cannot_see_them(billing, client):
    billing.load(award("north-a")).tick("2026-05-01 06:00")
    billing.query()
    client.force_login(clerk := User.objects.create_user("clerk", is_staff=True))
    clerk.user_permissions.set(Permission.objects.filter(codename="view_statement"))
    text = words_of(client.get(PAGE))
    assert ("None. Nothing" in text, "exceptions that your role does not show" in text) == (False, True)


def test_a_reversal_is_not_told_as_a_payment(billing):
    paid(billing).staff.do(Invoice.objects.get(), "pay", amount_pence="-96", reference="Bounced")
    told = billing.north.get("notifications/")["results"][-1]["text"]
    assert told == "A payment of £96.00 against SB-000001 was reversed (Bounced)."


def test_settling_again_does_not_claim_that_a_change_which_waits_is_counted(half_sent):
    half_sent.tick("2026-05-01 06:00")
    half_sent.at("2026-05-12 09:00")
    half_sent.meter("north-a", "17:30", "18:00")
    page = half_sent.staff.post(half_sent.staff.url(half_sent.bill(), "refresh"), follow=True)
    assert "but for 1 change that staff have yet to decide" in words_of(page)
