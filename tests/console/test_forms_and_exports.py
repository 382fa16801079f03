import csv
import io
from unittest.mock import patch

import pytest

from flexledger.console.base import export
from flexledger.eventlog.models import Job
from flexledger.registry.models import Zone
from tests import market

DEFINE = "/admin/registry/zone/define/"
ZONE = {"ref": "NEW", "name": "New", "type": "dynamic"}


def rows(answer):
    return list(csv.DictReader(io.StringIO(answer.getvalue().decode("utf-8-sig"))))


def test_an_export_follows_the_search_and_order_but_not_the_page(gateway):
    gateway.staff.load(Zone, "ref,name,type\n" + "".join(f"Z{n:03},Street {n},lv\n" for n in range(120)))
    page = gateway.staff.get("/admin/registry/zone/", {"q": "Z", "type": "lv", "p": 2})
    assert [row["Ref"] for row in rows(gateway.staff.get(page.context["export_url"]))] == [
        f"Z{n:03}" for n in range(120)
    ]


def test_an_export_gives_pounds_as_numbers_that_add_up(admin_client):
    market.busy_market()
    found = rows(admin_client.get("/admin/settlement/statement/list.csv"))
    assert "83.50" in {value for row in found for value in row.values()}
    assert "£" not in str([list(row.values()) for row in found])


def test_an_export_past_the_limit_is_refused_with_advice(gateway):
    with patch.object(export, "MOST_ROWS", 2):
        assert "at most 2 rows" in gateway.staff.get("/admin/registry/zone/list.csv", follow=True).text
        assert len(rows(gateway.staff.get("/admin/registry/zone/list.csv?q=SEC"))) == 1


@pytest.mark.parametrize(
    ("asked", "reached"),
    [
        ("/admin/?a=1", "/admin/?a=1"),
        ("//example.org/admin/", "/admin/registry/zone/"),
        ("/api/", "/admin/registry/zone/"),
    ],
)
def test_a_form_returns_only_to_a_page_of_the_admin(admin_client, asked, reached):
    assert admin_client.post(f"{DEFINE}?next={asked}", ZONE)["Location"] == reached


def test_a_link_fills_a_form_and_a_refusal_is_tied_to_its_field(admin_client):
    assert 'value="&lt;b&gt;"' in admin_client.get(DEFINE, {"name": "<b>"}).text
    admin_client.post(DEFINE, ZONE)
    page = admin_client.post(DEFINE, ZONE).text
    assert 'id_ref_error"' in page.partition('name="ref"')[2].partition(">")[0]
    assert "There is already such a zone" in page.partition('id="id_ref_error"')[2].partition("</ul>")[0]


def test_an_action_on_selected_rows_asks_first(admin_client):
    market.busy_market()
    Job.objects.update(state="failed", attempts=5)
    chosen = {"action": "try_again", "_selected_action": [Job.objects.first().pk], "select_across": "0"}
    page = admin_client.post("/admin/eventlog/job/", chosen | {"index": "0"})
    assert "the 1 row that you selected" in page.text
    assert not Job.objects.filter(state="waiting").exists()
    admin_client.post("/admin/eventlog/job/", dict(page.context["carried"]))
    assert Job.objects.filter(state="waiting").count() == 1


def test_an_action_on_all_rows_asks_again_if_more_have_come(admin_client):
    market.busy_market()
    first, second, *_ = Job.objects.values_list("pk", flat=True)
    failed, fail = "/admin/eventlog/job/?state__exact=failed", {"state": "failed", "attempts": 5}
    Job.objects.filter(pk=first).update(**fail)
    page = admin_client.post(failed, {"action": "try_again", "_selected_action": first, "select_across": 1, "index": 0})
    Job.objects.filter(pk=second).update(**fail)
    page = admin_client.post(failed, dict(page.context["carried"]))
    assert ("nothing was done" in page.text, "the 2 rows" in page.text) == (True, True)
    assert Job.objects.filter(state="failed").count() == 2
    admin_client.post(failed, dict(page.context["carried"]))
    assert Job.objects.filter(state="waiting").count() == 2
