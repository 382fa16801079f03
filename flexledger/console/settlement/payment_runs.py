"""Payment runs, and each provider's remittance in them."""

from datetime import date
from typing import Any

from django.contrib import admin, messages
from django.db.models import Sum
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils.text import capfirst

from flexledger.console.audit.parts import actor_name
from flexledger.console.base.columns import children, date_column
from flexledger.console.base.forms import OperationForm, ReasonForm, ToldReasonForm
from flexledger.console.base.headlines import HeadlinedAdmin, Headlines
from flexledger.console.base.operations import Call, is_waiting, operation
from flexledger.console.base.parts import Section, Tile, Tone, badge, column, computed, instant, link, list_link
from flexledger.console.settlement.payment_imports import PaymentsForm, take_file
from flexledger.core.calendar import date_text
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.output import pdf
from flexledger.registry.models import Provider
from flexledger.settlement.finance import advice, bank_file
from flexledger.settlement.models import PaymentRun, Remittance
from flexledger.settlement.operations import payment_runs
from flexledger.settlement.queries import payment_runs as runs
from flexledger.web import downloads
from flexledger.web.fields import DateField
from flexledger.web.times import today

State = Remittance.State
_MOST_SHOWN = 50
_TONES: dict[str, Tone] = {"waiting": "warning", "approved": "info", "paid": "good", "returned": "bad"}


def state_of(record: PaymentRun | Remittance) -> str:
    return badge(record.get_state_display(), _TONES.get(record.state, "plain"))


def _account(sort_code: str, number: str) -> str:
    return f"{sort_code[:2]}-{sort_code[2:4]}-{sort_code[4:]} {number}" if number else ""


def _payee(remittance: Remittance) -> str:
    details = remittance.details
    return (
        f"{details.account_name}, {_account(details.sort_code, details.account_number)}" if details else "None needed"
    )


class RunForm(OperationForm):
    pay_date = DateField(label="Pay on", help_text="A working day. Bacs needs the file two working days before.")
    due_by_date = DateField(
        label="Invoices due by",
        required=False,
        help_text="Left blank, it is the day of payment. Give the day before your next run, and none is paid late.",
    )

    def adapt(self, record: None) -> None:
        self.initial = {"pay_date": str(runs.earliest_pay_date(today()))}


class ApprovalForm(OperationForm):
    def adapt(self, record: PaymentRun) -> None:
        self.run = record

    def facts(self) -> list[Section]:
        run = self.run
        rows = [
            ("Total", pounds(run.total_pence)),
            ("Providers to be paid", f"{run.remittances.filter(amount_pence__gt=0).count():,}"),
            ("To pay on", date_text(run.pay_date)),
            ("From the account", _account(run.sort_code, run.account_number)),
            ("Made by", actor_name(run.made_by)),
        ]
        return [Section("What you are approving", rows=rows, left=2, note="Its maker cannot approve it.")]


class PaidForm(OperationForm):
    paid_date = DateField(label="Paid on", help_text="As the bank statement shows it.")

    def adapt(self, record: Remittance) -> None:
        self.initial = {"paid_date": str(record.run.pay_date)}


class ReturnedForm(ToldReasonForm):
    returned_date = DateField(label="Returned on", initial=lambda: str(today()))


def _next_step(run: PaymentRun) -> str:
    if run.state == PaymentRun.State.APPROVED and not _has_file_to_send(run):
        return "Its file must not be sent now. Import the statement, to record what the bank has paid."
    steps: dict[str, str] = {
        PaymentRun.State.WAITING: "Someone other than its maker must approve it.",
        PaymentRun.State.APPROVED: "Send its file to the bank once. Import the statement when the bank has paid.",
    }
    return steps.get(run.state, "")


def _has_file_to_send(run: PaymentRun) -> bool:
    states = set(run.remittances.filter(amount_pence__gt=0).values_list("state", flat=True))
    return states == {State.APPROVED} and today() <= run.pay_date


def _remittance_row(each: Remittance) -> list[object]:
    lines = each.lines.all()
    documents = link(lines[0].invoice) if len(lines) == 1 else count(len(lines), "document")
    return [link(each), link(each.provider), documents, _payee(each), state_of(each), pounds(each.amount_pence)]


def _left_out(run: PaymentRun) -> Section:
    providers = Provider.objects.in_bulk([each["provider_id"] for each in run.left_out])
    rows = [[link(providers[x["provider_id"]]), capfirst(x["reason"]), pounds(x["amount_pence"])] for x in run.left_out]
    note = "As it stood when the run was made. A negative amount is owed to you." if rows else "Nothing that was due."
    return Section("Left out", ["Provider", "Why", "Amount"], rows, left=2, note=note)


@admin.register(PaymentRun)
class PaymentRunAdmin(HeadlinedAdmin):
    list_display = ["reference", "pay_on", "total", "standing", "made"]
    list_filter = ["state"]
    search_fields = ["reference"]
    fields = [("pay_on", "due_by"), ("maker", "made"), ("approver", "approved"), "account"]

    pay_on = date_column("pay_date", "To pay on")
    due_by = date_column("due_by_date", "Invoices due by")
    total = column("total_pence", "Total", pounds)
    standing = computed("State", state_of, order_by="state")
    maker = column("made_by", "Made by", actor_name)
    made = instant("made_at", "Made")
    approver = column("approved_by", "Approved by", actor_name)
    approved = instant("approved_at", "Approved")
    account = computed("From the account", lambda run: _account(run.sort_code, run.account_number))

    def get_fields(self, request: HttpRequest, obj: Any = None) -> Any:
        return [*self.fields, *(["reason"] if obj and obj.reason else [])]

    def headlines(self, request: HttpRequest, record: PaymentRun) -> Headlines:
        totals = dict(record.remittances.values_list("state").annotate(Sum("amount_pence")).order_by())
        tiles = [
            Tile("State", record.get_state_display(), _next_step(record)),
            Tile("Total", pounds(record.total_pence), "With VAT, and net of credit notes"),
            Tile("Paid by the bank", pounds(totals.get(State.PAID, 0))),
        ]
        if State.RETURNED in totals:
            tiles.append(Tile("Returned", pounds(totals[State.RETURNED]), "To be paid again", tone="bad"))
        remittances = children(
            "Remittances",
            ["Reference", "Provider", "For", "To the account", "State", "Amount"],
            runs.with_lines(record.remittances.all()),
            _remittance_row,
            left=5,
            most=_MOST_SHOWN,
            rest=list_link(Remittance, "See them all", q=record.reference),
        )
        sections = [remittances, _left_out(record)]
        is_unsent = record.state in Remittance.OPEN and State.PAID not in totals
        if is_unsent and (changes := runs.changes_since(record)):
            note = "Unless its file has already gone to the bank, cancel this run and make another."
            rows = [[capfirst(each.cause)] for each in changes[:_MOST_SHOWN]]
            sections.insert(0, Section("Changed since the run was made", rows=rows, note=note))
        return Headlines(tiles, sections, title=f"Payment run {record}")

    @operation(
        "Make a payment run",
        permission="settlement.add_paymentrun",
        form=RunForm,
        on_list=True,
        explain="It gathers what is due to each provider, net of credit notes, for a colleague to approve. "
        "It pays nothing, and can be cancelled.",
    )
    def make(self, call: Call, pay_date: date, due_by_date: date | None) -> HttpResponse:
        run = payment_runs.make_run(pay_date=pay_date, due_by_date=due_by_date, **call.stamp)
        messages.success(call.request, f"{run} is made, for {date_text(pay_date)}. A colleague must now approve it.")
        return redirect(self.url("change", run))

    @operation(
        "Import payments",
        permission="settlement.change_invoice",
        form=PaymentsForm,
        on_list=True,
        explain="A bank statement, or a list from the finance system, with columns for the date, the reference and "
        "the amount. A line is recorded only if its reference and its amount both match, and never twice.",
    )
    def import_payments(self, call: Call, **values: Any) -> Any:
        return take_file(call, **values, opts=self.opts)

    @operation(
        "Approve the run",
        form=ApprovalForm,
        when=is_waiting,
        explain="Check its amounts and accounts first. Its file for the bank can then be downloaded, and each "
        "provider is told what to expect. Invoices that credit notes cover in full are settled at once.",
    )
    def approve(self, call: Call) -> str:
        payment_runs.approve_run(run=call.record, **call.stamp)
        then = "Nothing is paid until you send its file to the bank" if call.record.total_pence else "It needs no money"
        return f"{call.record} is approved. {then}."

    @operation("Download the bank file", form=None, when=_has_file_to_send)
    def download(self, call: Call) -> HttpResponse:
        content = bank_file.bank_file(call.record, today=today())
        return downloads.attachment(content, filename=f"{call.record}.xml", content_type=bank_file.MEDIA_TYPE)

    @operation(
        "Cancel the run",
        form=ReasonForm,
        when=lambda run: run.state in Remittance.OPEN,
        confirm="Its invoices can then go in another run. This does not recall a file from the bank.",
    )
    def cancel(self, call: Call, reason: str) -> str:
        payment_runs.cancel_run(run=call.record, reason=reason, confirmed=call.confirmed, **call.stamp)
        return f"{call.record} is cancelled."


@admin.register(Remittance)
class RemittanceAdmin(HeadlinedAdmin):
    list_display = ["reference", "provider", "amount", "standing", "paid"]
    list_filter = ["state", "provider"]
    search_fields = ["reference", "provider__name"]
    fields = [("provider", "run"), "account"]

    amount = column("amount_pence", "Amount", pounds)
    standing = computed("State", state_of, order_by="state")
    paid = computed("Paid on", lambda each: date_text(each.paid_date) if each.state == State.PAID else None)
    account = computed("To the account", _payee)

    def get_fields(self, request: HttpRequest, obj: Any = None) -> Any:
        return [*self.fields, *(["reason"] if obj and obj.reason else [])]

    def headlines(self, request: HttpRequest, record: Remittance) -> Headlines:
        tiles = [
            Tile("Amount", pounds(record.amount_pence)),
            Tile("State", record.get_state_display(), advice.standing(record)),
        ]
        documents = children(
            "Documents",
            ["Number", "Due", "Its total", "In this payment"],
            record.lines.select_related("invoice"),
            lambda x: [
                link(x.invoice),
                date_text(x.invoice.due_date),
                pounds(x.invoice.gross_pence),
                pounds(x.amount_pence),
            ],
            left=2,
            most=_MOST_SHOWN,
            rest="The remittance advice has them all.",
        )
        return Headlines(tiles, [documents], title=f"Remittance {record}", subtitle=str(record.provider))

    @operation(
        "Download the advice",
        permission="settlement.view_remittance",
        form=None,
        when=lambda each: each.run.approved_at,
    )
    def download(self, call: Call) -> HttpResponse:
        content = advice.advice_pdf(call.record)
        return downloads.attachment(content, filename=f"{call.record}.pdf", content_type=pdf.MEDIA_TYPE)

    @operation(
        "Record as paid",
        permission="settlement.change_invoice",
        form=PaidForm,
        when=lambda each: each.state == State.APPROVED,
        explain="Do this only once the money has left the bank. Importing the statement does it for a whole run.",
    )
    def pay(self, call: Call, paid_date: date) -> str:
        payment_runs.record_paid(remittance=call.record, paid_date=paid_date, **call.stamp)
        return "The payment is recorded."

    @operation(
        "Record as returned",
        permission="settlement.change_invoice",
        form=ReturnedForm,
        when=lambda each: each.state in (State.APPROVED, State.PAID),
        explain="For a payment that the bank refused, recalled or sent back.",
        confirm="Its invoices are outstanding again, and the next run pays them.",
    )
    def send_back(self, call: Call, returned_date: date, reason: str) -> str:
        payment_runs.record_returned(remittance=call.record, returned_date=returned_date, reason=reason, **call.stamp)
        return "The return is recorded. The next run will pay these invoices."
