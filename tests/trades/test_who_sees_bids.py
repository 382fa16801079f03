import pytest
from django.contrib.auth.models import Permission

from flexledger.eventlog.models import Record
from flexledger.trades.models import Response
from tests.console.test_roles import member
from tests.gateway import opportunity

pytestmark = pytest.mark.once

LOSING_BID = ("South Ltd", "secret-bid", "17.77", "333.33", "expected cost", "Expected cost", "2 offers")


@pytest.fixture
def awarded(gateway, traders):
    north, south = traders
    trade = gateway.offer(opportunity())
    north.bid("T", north.unit)
    south.bid("T", south.unit, "secret-bid", availability_price="17.77", utilisation_price="333.33")
    gateway.confirm("T")
    return trade


def shown(staff, page):
    return [text for text in LOSING_BID if text in staff.get(page).text]


def test_only_a_role_that_may_see_responses_sees_bids_on_an_opportunitys_page(awarded):
    control, auditor = member("Control"), member("Auditor")
    page = control.url(awarded, "change")
    assert (shown(control, page), shown(auditor, page)) == ([], list(LOSING_BID))
    assert "Your role does not see responses" in control.read(awarded)
    assert "Confirmed the result of opportunity T" in control.read(awarded)


def test_only_a_role_that_may_see_responses_exports_them(awarded):
    chosen = {"action": "export_selected", "_selected_action": [awarded.id], "index": 0}
    for role, may in (("Control", False), ("Auditor", True)):
        staff = member(role)
        answers = [
            staff.get(staff.url(awarded, "export")),
            staff.post("/admin/trades/opportunity/", chosen, follow=True),
        ]
        assert [b"333.33" in answer.getvalue() for answer in answers] == [may, may]


def test_the_list_of_units_does_not_give_away_a_response(awarded):
    page = f"/admin/registry/unit/?of_response={Response.objects.get(ref='secret-bid').id}"
    for role, names_it, units in (("Control", False, 2), ("Auditor", True, 1)):
        answer = member(role).get(page)
        assert ("secret-bid" in answer.text, len(answer.context["cl"].result_list)) == (names_it, units)


def test_leave_to_read_the_log_is_not_leave_to_read_bids(awarded):
    control = member("Control")
    control.user.user_permissions.add(Permission.objects.get(codename="view_record"))
    for page in ("/admin/eventlog/record/", "/admin/eventlog/record/list.csv", control.url(awarded, "change")):
        content = control.get(page).getvalue().decode()
        assert "Made award T-1" in content
        assert not [text for text in LOSING_BID[1:] if text in content]
    for record in Record.objects.filter(type__regex="^(response|proposal)"):
        assert control.get(control.url(record, "change")).status_code == 302
