import csv
import io

import pytest
from django.core.management import call_command

from flexledger.core.errors import Unclear
from flexledger.eventlog import log
from flexledger.settlement.finance.matching import Matcher
from flexledger.settlement.finance.references import References
from flexledger.settlement.models import Invoice, Remittance
from tests.paying import outstanding
from tests.scenarios import undone


@pytest.fixture
def take(tmp_path):
    def run(content, *options):
        (path := tmp_path / "payments.csv").write_text(content)
        call_command("import_payments", path, *options, stdout=(out := io.StringIO()), stderr=io.StringIO())
        return [(row["outcome"], row["note"]) for row in csv.DictReader(io.StringIO(out.getvalue()))]

    return run


PAYS_THE_RUN = [
    "Date,Details,Debit,Credit\n20/05/2026,BACS PR000001,1220.00,\n",
    "Transaction Date,Type,Description,Value\n"
    '20 May 2026 09:31:22,BAC,"NORTH PR000001001",-1140\n20 May 2026,BAC,PR000001/002 FP,-80\n',
    "Posting date;Narrative;Amount (GBP);Dr/Cr\n"
    "20.05.2026;PR000001 NORTH;1.140,00;DR\n20.05.2026;PR000001 S;80,00;DR\n",
    'Date,Memo,Amount,Balance\n2026-05-20,PR000001,"£1,220.00 DR",5.00 CR\n,Closing balance,,5.00 CR\nEnd\n',
    "Paid on,Invoice no,Amount paid\n"
    "20/05/2026,SB-000001,1200\n20/05/2026,CN-000001,(60.00)\n20/05/2026,sb 000002,80\n",
    "Payment date,Reference,Amount,Status\n"
    "20/05/2026,SB-000001 less CN-000001,1140,Paid\n20/05/2026,SB000002,80,Paid\n",
    "Entry Date,Transaction Details,Payment Amount,Receipt Amount,Ledger Balance\n"
    '20/05/2026,PR000001,"1,220.00",,5\n20/05/2026,Interest,,1.00,6\n',
    "Bank reference,Additional narrative,Credit amount,Debit amount,Post date\nNONREF,PR000001,,-1220,20/05/2026\n",
    "Vendor;Reference;Clearing Date;Amount in local currency;Status\n417;PR000001;20.05.2026;1.220,00-;Executed\n",
]


def test_files_as_banks_and_finance_systems_save_them_pay_a_run_or_its_invoices_once(paying, take):
    paying.document("north", "-50")
    with undone():
        paying.at("2026-05-20 12:00")
        take(PAYS_THE_RUN[4])
        assert (outstanding(), {each for each, _ in take(PAYS_THE_RUN[4])}) == ({}, {"already"})
    paying.at("2026-05-18 12:00")
    paying.approved()
    paying.at("2026-05-20 12:00")
    for content in PAYS_THE_RUN:
        with undone():
            before = log.heads(log.MARKET)
            checked = take(content, "--dry-run")
            assert log.heads(log.MARKET) == before
            assert (take(content), outstanding()) == (checked, {}), content
            before = log.heads(log.MARKET)
            assert "matched" not in {outcome for other in PAYS_THE_RUN for outcome, _ in take(other)}
            assert log.heads(log.MARKET) == before


def test_a_line_that_is_in_any_doubt_is_listed_with_the_reason_and_records_nothing(paying, take):
    paying.document("north", "-50")
    paying.approved()
    paying.at("2026-05-21 12:00")
    lines = {
        "17/05/2026,PR000001,1220,,,": "its date must be from 18 May 2026",
        "20/05/2026,PR000001-001,1140.01,,,": "which is for £1,140.00",
        "20/05/2026,PR000001-001,,1140,,": "if the bank returned it",
        "20/05/2026,PR000001-001,1140,,Pending,": "does not say that it was paid",
        "20/05/2026,PR000001-001,1140,,,EUR": "not pounds",
        "20/05/2026,SB-0000021,80,,,": "names no payment run",
        "20/05/2026,SB-000002,79,,,": "part payment",
        "20/05/2026,SB-000002,,80,,": "is money in",
        "20/05/2026,SB-000001,1200,,,": "also needs CN-000001",
        "20/05/2026,SB-000001 again,1200,,,": "repeats line",
        "22/05/2026,PR000001,1220,,,": "to today",
        "31/06/2026,PR000001,1220,,,": "does not exist",
    }
    header, before = "Date,Reference,Money out,Money in,Status,Currency\n", log.heads(log.MARKET)
    for (outcome, note), cause in zip(take(header + "\n".join(lines)), lines.values(), strict=True):
        assert (outcome, cause in note) == ("unmatched", True), note
    assert "which way" in take("Date,Reference,Amount\n20/05/2026,RETURNED PR000001-002,80\n")[0][1]
    with pytest.raises(Unclear, match="--positive"):
        take("Date,Reference,Amount\n20/05/2026,PR000001-002,80\n20/05/2026,Rent,-5\n")
    assert log.heads(log.MARKET) == before
    twice = take(f"{header}20/05/2026,PR000001-002,80,,,\n21/05/2026,PR000001-002,80,,,\n")
    assert twice[1] == (
        "unmatched",
        "PR000001-002 is recorded as paid on 20 May 2026; check that it was not paid twice",
    )


def test_a_line_that_says_that_a_payment_failed_never_records_it_as_paid(paying, take):
    paying.approved()
    paying.document("south", "10")
    paying.at("2026-05-21 12:00")
    before = outstanding()
    for content in (
        "Date,Reference,Amount\n20/05/2026,PR000001-002 RETURNED,-80\n",
        "Date,Reference,Debit\n20/05/2026,Rejected SB-000002,80\n",
        "Date,Reference,Type,Debit\n20/05/2026,SB-000003,Failed payment,10\n",
        "Date,Reference,Amount\n20/05/2026,PR000001 reversed,-1280\n",
    ):
        [(outcome, note)] = take(content)
        assert (outcome, "may have failed" in note, outstanding()) == ("unmatched", True, before), content


@pytest.mark.parametrize(
    "statement",
    ["20/05/2026,PR000001-002,80,\n22/05/2026,RETURNED PR000001-002,,80\n", "19/05/2026,REJECTED PR000001-002,,80\n"],
)
def test_a_finance_systems_entry_for_a_payment_that_came_back_does_not_pay_its_invoice(paying, take, statement):
    paying.approved()
    paying.at("2026-05-26 12:00")
    take(f"Date,Reference,Debit,Credit\n{statement}")
    for day in (19, 20):
        take(f"Date,Invoice,Amount\n{day}/05/2026,SB-000002,80\n")
        assert outstanding()["SB-000002"] == 8_000
    take("Date,Invoice,Amount\n26/05/2026,SB-000002,80\n")
    assert outstanding() == {"SB-000001": 120_000}


@pytest.mark.parametrize("meanwhile", ["approved", "part paid"])
def test_a_line_records_nothing_if_a_colleague_acts_on_its_invoice_while_it_is_read(
    paying, take, monkeypatch, meanwhile
):
    def match(*args, real=Matcher.match):
        found = real(*args)
        if meanwhile == "approved":
            paying.approved()
        else:
            paying.staff.do(Invoice.objects.get(number="SB-000002"), "pay", amount_pence="1", reference="On account")
        return found

    monkeypatch.setattr(Matcher, "match", match)
    [(outcome, note)] = take("Date,Reference,Debit\n18/05/2026,SB-000002,80\n")
    assert (outcome, note.startswith("changed while")) == ("unmatched", True)
    assert outstanding()["SB-000002"] == (8_000 if meanwhile == "approved" else 7_900)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_debit_that_is_reversed_by_its_sign_alone_pays_nothing(paying, take, sign):
    before = outstanding()
    rows = [("SB-000002", 80), ("RENT", 500), ("SB-000002", -80)]
    taken = take("Date,Reference,Debit\n" + "".join(f"20/05/2026,{text},{sign * pounds}\n" for text, pounds in rows))
    assert ["both signs" in note for _, note in taken] == [True, False, True]
    assert outstanding() == before


def test_a_lump_sum_records_the_rest_of_a_run_if_a_colleague_records_part_of_it_meanwhile(paying, take, monkeypatch):
    paying.document("north", "-50")
    paying.approved()
    paying.at("2026-05-20 12:00")

    def match(*args, real=Matcher.match):
        found = real(*args)
        paying.staff.do(Remittance.objects.earliest("id"), "pay")
        return found

    monkeypatch.setattr(Matcher, "match", match)
    [(outcome, note)] = take("Date,Details,Debit,Credit\n20/05/2026,BACS PR000001,1220.00,\n")
    assert (outcome, "was left alone" in note, outstanding()) == ("matched", True, {})


def test_a_reference_is_found_whole_among_other_words():
    references = References(["PR000001", "PR000001-001", "INV/26-7"])
    assert references.named_in("BGC pr000001 001 REF:inv 26/7") == [["PR000001-001"], ["INV/26-7"]]
    assert references.named_in("XPR000001 PR0000010 INV/26-71") == []
