"""From invoices, through a payment run and the bank's statement, to nothing outstanding."""

from importlib.resources import files

import xmlschema

from flexledger.eventlog import log
from flexledger.eventlog.models import Record
from flexledger.registry.provider_roles import Role
from flexledger.settlement.models import PaymentRun, Remittance
from tests.billing import rebuilt_alike, words_in
from tests.paying import outstanding
from tests.website.forms import words
from tests.website.signing_in import client_for

STATEMENT = """Example Bank plc
Account 20-00-00 09999999,,,,

Date,Description,Paid out,Paid in,Balance,Branch
22/05/2026,BACS RETURN PR000001-002 ACCOUNT CLOSED,,80.00,"8,810.00",Bristol
20/05/2026,BACS BULK PR000001 2 ITEMS,"1,220.00",,"8,730.00",Bristol
19/05/2026,OFFICE RENT,50.00,,"9,950.00",Bristol
"""


def test_a_run_is_approved_sent_paid_and_partly_returned_and_a_second_leaves_nothing_outstanding(paying):
    paying.document("north", "-50")
    owed = {"SB-000001": 120_000, "SB-000002": 8_000, "CN-000001": -6_000}
    run = paying.make()
    assert "a different member of staff" in paying.staff.refused(run, "approve")
    assert paying.download(run).status_code == 302
    assert paying.north.get("remittances/")["results"] == []
    assert paying.north.call("get", "remittances/1/pdf/").status_code == 404

    paying.second.do(run, "approve")
    content = paying.download(run).content
    xmlschema.validate(content.decode(), str(files("sepaxml") / "schemas" / "pain.001.001.03.xsd"))
    assert paying.sent(run) == [("PR000001-001", "01111111", "1140.00"), ("PR000001-002", "22222222", "80.00")]
    for needed in ("<CtrlSum>1220.00<", "<ReqdExctnDt>2026-05-20<", "<Nm>DWR B & SWN /B FLE<", "<Id>09999999<"):
        assert needed.replace("&", "&amp;") in content.decode()
    assert outstanding() == owed
    assert "Paid by the bank £0.00" in paying.staff.read(run)
    advice = words_in(paying.north.call("get", "remittances/1/pdf/").content)
    assert "ending 1111 on 20 May 2026. It is not yet recorded as paid." in advice
    assert "CN-000001 Credit note 18 May 2026 -£60.00 -£60.00 Total £1,140.00" in advice
    assert paying.south.call("get", "remittances/1/pdf/").status_code == 404

    paying.at("2026-05-20 09:00")
    assert paying.download(run).content == content
    paying.at("2026-05-22 09:00")
    assert "20 May 2026, which has passed" in paying.staff.get(paying.download(run)["Location"]).text
    checked = paying.take(STATEMENT, dry_run="on")
    for needed in ("2 lines would be recorded, 0 recorded before, and 1 unmatched", "OFFICE RENT", "Not read"):
        assert needed in checked.text
    assert outstanding() == owed
    assert "2 lines recorded" in paying.take(STATEMENT).text
    assert outstanding() == {"SB-000002": 8_000}
    assert "Download the bank file" not in paying.staff.read(run)
    assert "was returned" in paying.staff.read(Remittance.objects.get(id=2))
    assert paying.download(run).status_code == 302

    paying.ask_for_bank("south", account_number="33333333")
    paying.approve_bank("south")
    again = paying.approved()
    assert paying.sent(again) == [("PR000002-001", "33333333", "80.00")]
    before = log.heads(log.MARKET)
    assert "0 lines recorded, 2 recorded before" in paying.take(STATEMENT).text
    assert log.heads(log.MARKET) == before

    paying.at("2026-05-27 09:00")  # The 25th is a bank holiday.
    assert str(again.pay_date) == "2026-05-27"
    paying.take("Date,Narrative,Amount\n27/05/2026,SOUTH LTD pr000002 001,-80.00\n")
    assert outstanding() == {}
    assert {each.state for each in PaymentRun.objects.all()} == {"finished"}
    assert paying.stage() == "paid"
    finance = client_for(paying.north.record.id, Role.FINANCE)
    assert "£1,140.00 was paid to the account ending 1111 on 20 May 2026" in words(finance.get("/provider/payments/"))
    assert "£1,140.00 was paid" in words_in(finance.get("/provider/payments/1/advice.pdf").content)
    assert finance.get("/provider/payments/2/advice.pdf").status_code == 404
    logged = b"".join(bytes(each.body) for each in Record.objects.all())
    assert not any(number in logged for number in (b"01111111", b"22222222", b"33333333"))
    assert rebuilt_alike()
