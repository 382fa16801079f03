import json
from collections.abc import Iterable, Sequence
from datetime import datetime

from django.http import HttpResponse, StreamingHttpResponse
from django.http.response import HttpResponseBase
from django.utils.http import content_disposition_header

from flexledger.background import queue, replaying
from flexledger.background.models import Work
from flexledger.core.errors import Unknown
from flexledger.core.tables import sheets
from flexledger.output import pdf
from flexledger.reports import evidence, printing
from flexledger.reports.queries import Report
from flexledger.returns.base import Dates, Return
from flexledger.rules.formats.case import write_case
from flexledger.settlement.invoices import printing as billing_printing
from flexledger.settlement.invoices import ubl
from flexledger.settlement.models import AwardResult, Invoice, Statement
from flexledger.settlement.operations import cycle, invoices
from flexledger.settlement.queries.e_invoices import ubl_of
from flexledger.settlement.queries.statements import case_of

_CSV = f"{sheets.CSV_TYPE}; charset=utf-8"


def _saved_as(filename: str) -> dict[str, str]:
    return {"Content-Disposition": content_disposition_header(True, filename) or ""}


def attachment(content: bytes, *, filename: str, content_type: str) -> HttpResponse:
    return HttpResponse(content, content_type=content_type, headers=_saved_as(filename))


def sheet(filename: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> HttpResponse:
    if filename.endswith(".xlsx"):
        return attachment(sheets.write_xlsx(header, rows), filename=filename, content_type=sheets.XLSX_TYPE)
    content = b"".join(sheets.write_csv(header, rows))
    return attachment(content, filename=filename, content_type=_CSV)


def streamed_csv(filename: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> StreamingHttpResponse:
    return StreamingHttpResponse(sheets.write_csv(header, rows), content_type=_CSV, headers=_saved_as(filename))


def return_file(request: object, table: Return, dates: Dates, file_type: str, *, now: datetime) -> HttpResponseBase:
    """A worker's may be very long, so goes to its file a little at a time."""
    write = streamed_csv if file_type == "csv" and replaying.work_behind(request) else sheet
    return write(table.filename(dates, file_type), table.header, table.rows(dates, now=now))


def answer_of(work: Work) -> StreamingHttpResponse:
    """Its length is stated, so that an answer which expires on the way is seen to be cut short."""
    headers = {"Content-Length": str(work.answer_size), "Cache-Control": "no-store"}
    headers |= {"Content-Disposition": work.disposition} if work.disposition else {}
    return StreamingHttpResponse(queue.answers.kept(work.answer_id), content_type=work.content_type, headers=headers)


def evidence_zip(statement: Statement) -> HttpResponse:
    return attachment(
        evidence.as_zip(statement), filename=evidence.filename(statement), content_type=evidence.MEDIA_TYPE
    )


def report_pdf(report: Report) -> HttpResponse:
    return attachment(printing.as_pdf(report), filename=printing.filename(report), content_type=pdf.MEDIA_TYPE)


def statement_pdf(statement: Statement) -> HttpResponse:
    name = f"statement-{statement.month}-v{statement.version}.pdf"
    return attachment(billing_printing.statement_pdf(statement), filename=name, content_type=pdf.MEDIA_TYPE)


def invoice_pdf(invoice: Invoice, *, now: datetime) -> HttpResponse:
    if not invoice.has_pdf:
        raise Unknown("this is your own invoice, so the portal has no PDF of it")
    content = invoices.printed(invoice=invoice, by=cycle.BY, now=now)
    return attachment(content, filename=f"{invoice.number}.pdf", content_type=pdf.MEDIA_TYPE)


def invoice_ubl(invoice: Invoice) -> HttpResponse:
    return attachment(ubl_of(invoice), filename=f"{invoice.number}.xml", content_type=ubl.MEDIA_TYPE)


def case_file(result: AwardResult) -> HttpResponse:
    ref = result.award.ref
    case = json.dumps({"ref": ref, **write_case(case_of(result))})
    return attachment(case.encode(), filename=f"{ref}-{result.month}.json", content_type="application/json")
