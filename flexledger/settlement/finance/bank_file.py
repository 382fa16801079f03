"""An approved run as an ISO 20022 customer credit transfer, pain.001.001.03, for the bank to send by Bacs."""

from datetime import UTC, date
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from flexledger.core.calendar import date_text
from flexledger.core.errors import Problem, broken, refuse_if_any
from flexledger.core.money import format_pence
from flexledger.eventlog import log
from flexledger.rules.bacs import bacs_text
from flexledger.settlement.models import PaymentRun, Remittance
from flexledger.settlement.queries import payment_runs as runs

MEDIA_TYPE = "application/xml"
_NAMESPACE = "urn:iso:std:iso:20022:tech:xsd:pain.001.001.03"


def _add(parent: Element, path: str, text: object = None, **attributes: str) -> Element:
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    parent.text = None if text is None else str(text)
    parent.attrib.update(attributes)
    return parent


def _add_bank(parent: Element, tag: str, sort_code: str) -> None:
    member = _add(parent, f"{tag}/FinInstnId/ClrSysMmbId")
    _add(member, "ClrSysId/Cd", "GBDSC")
    _add(member, "MmbId", sort_code)


def _add_payment(batch: Element, remittance: Remittance) -> None:
    details = remittance.details
    if not details or not details.account_number:
        raise broken("details-erased", f"the bank details of {remittance.provider} have been erased")
    payment = _add(batch, "CdtTrfTxInf")
    _add(payment, "PmtId/EndToEndId", remittance.reference)
    _add(payment, "Amt/InstdAmt", format_pence(remittance.amount_pence), Ccy="GBP")
    _add_bank(payment, "CdtrAgt", details.sort_code)
    _add(payment, "Cdtr/Nm", bacs_text(details.account_name) or remittance.reference)
    _add(payment, "CdtrAcct/Id/Othr/Id", details.account_number)
    # Banks differ in which of the two they pass on as the Bacs reference.
    _add(payment, "RmtInf/Ustrd", remittance.reference)


def _refuse_if_unsafe(run: PaymentRun, today: date) -> None:
    """Whoever has the file may send it, so it is given only while all of it should be paid."""
    if run.state == PaymentRun.State.CANCELLED or not run.approved_at:
        raise broken("run-not-approved", f"{run} is {run.get_state_display().lower()}, so it has no file")
    if not run.total_pence:
        raise broken("run-empty", f"{run} has no money to send")
    if returned := run.remittances.filter(state=Remittance.State.RETURNED).first():
        raise broken("run-out-of-date", f"{returned} was returned, so this file must not be sent again")
    if runs.has_reached_the_bank(run):
        raise broken("run-out-of-date", f"the bank has paid from {run}, so this file must not be sent again")
    changes = [*runs.restore_hold(), *runs.changes_since(run)]
    if run.pay_date < today:  # The bank may have paid it, although no statement has been imported yet.
        changes.append(Problem("", f"{run} was to be paid on {date_text(run.pay_date)}, which has passed", "pay-date"))
    if changes:
        advice = "unless its file has already gone to the bank, cancel this run and make another"
        refuse_if_any([*changes, Problem("", advice, "run-out-of-date")])


def bank_file(run: PaymentRun, *, today: date) -> bytes:
    """From nothing but what was approved, so it is always the same, and a bank can tell that it has had it before."""
    with log.snapshot():
        run = PaymentRun.objects.get(id=run.id)
        _refuse_if_unsafe(run, today)
        remittances = list(run.remittances.filter(amount_pence__gt=0).select_related("details").order_by("id"))
    document, payer = Element("Document", xmlns=_NAMESPACE), bacs_text(run.payer_name) or run.reference
    message = _add(document, "CstmrCdtTrfInitn")
    head = _add(message, "GrpHdr")
    _add(head, "MsgId", run.reference)
    _add(head, "CreDtTm", f"{run.made_at.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}")
    batch = _add(message, "PmtInf")
    _add(batch, "PmtInfId", run.reference)
    _add(batch, "PmtMtd", "TRF")
    for part in (head, batch):
        _add(part, "NbOfTxs", len(remittances))
        _add(part, "CtrlSum", format_pence(run.total_pence))
    sender = _add(head, "InitgPty")
    _add(sender, "Nm", payer)
    _add(batch, "PmtTpInf/SvcLvl/Cd", "NURG")  # Not urgent, which in sterling means Bacs.
    _add(batch, "ReqdExctnDt", run.pay_date)
    debtor = _add(batch, "Dbtr")
    _add(debtor, "Nm", payer)
    for party in (sender, debtor) if run.service_user_number else ():
        _add(party, "Id/OrgId/Othr/Id", run.service_user_number)
    account = _add(batch, "DbtrAcct")
    _add(account, "Id/Othr/Id", run.account_number)
    _add(account, "Ccy", "GBP")
    _add_bank(batch, "DbtrAgt", run.sort_code)
    for each in remittances:
        _add_payment(batch, each)
    indent(document)
    return bytes(tostring(document, encoding="UTF-8", xml_declaration=True)) + b"\n"
