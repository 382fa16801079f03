"""A remittance advice: which documents one payment settles, and where it stands."""

from flexledger.core.calendar import date_text
from flexledger.core.errors import broken
from flexledger.core.money import pounds
from flexledger.output import pdf
from flexledger.settlement.models import Remittance

State = Remittance.State


def standing(remittance: Remittance) -> str:
    """One sentence, which says that money was paid only once the bank has."""
    amount = pounds(remittance.amount_pence)
    account = f" to the account ending {ending}" if (ending := remittance.account_ending) else ""
    day = date_text(remittance.returned_date or remittance.paid_date or remittance.run.pay_date)
    sentences: dict[str, str] = {
        State.WAITING: f"{amount} is proposed for {day}, and is not yet approved.",
        State.APPROVED: f"{amount} is to be sent by Bacs{account} on {day}. It is not yet recorded as paid.",
        State.PAID: f"{amount} was paid{account} on {day}.",
        State.SET_OFF: f"These documents were set off against each other on {day}, so no money is sent.",
        State.RETURNED: f"This payment was returned on {day}, so its documents became outstanding again.",
        State.CANCELLED: "This payment was cancelled, so it settles none of these documents.",
    }
    return sentences[remittance.state]


def advice_pdf(remittance: Remittance) -> bytes:
    run = remittance.run
    if not run.approved_at:
        raise broken("run-not-approved", f"{run} has not been approved, so it has no remittance advice")
    rows = [
        [
            *(line.invoice.number, line.invoice.get_kind_display(), date_text(line.invoice.issue_date)),
            *(pounds(line.invoice.gross_pence), pounds(line.amount_pence)),
        ]
        for line in remittance.lines.select_related("invoice")
    ]
    parties = [
        [pdf.text(role, size=8.5, grey=True), pdf.text(name, size=11, bold=True)]
        for role, name in (("To", remittance.provider.name), ("From", run.payer_name), ("Reference", remittance))
    ]
    story = [
        pdf.text("Remittance advice", size=19, bold=True),
        pdf.space(),
        pdf.columns(*parties),
        pdf.space(),
        pdf.text(standing(remittance), size=11),
        pdf.space(),
        pdf.table(
            ["Document", "Kind", "Issued", "Its total, with VAT", "In this payment"],
            [*rows, ["Total", "", "", "", pounds(remittance.amount_pence)]],
            shares=[3, 2, 2, 3, 3],
            left=3,
            totals=1,
        ),
    ]
    title = f"Remittance advice {remittance}"
    return pdf.build(story, title=title, author=run.payer_name, footer=f"{title} · This is not a VAT invoice")
