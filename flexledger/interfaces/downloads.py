from collections.abc import Iterable, Sequence

from django.http import HttpResponse
from django.utils.http import content_disposition_header

from flexledger.core import sheets


def attachment(content: bytes, *, filename: str, content_type: str) -> HttpResponse:
    headers = {"Content-Disposition": content_disposition_header(True, filename) or ""}
    return HttpResponse(content, content_type=content_type, headers=headers)


def sheet(filename: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> HttpResponse:
    if filename.endswith(".xlsx"):
        return attachment(sheets.write_xlsx(header, rows), filename=filename, content_type=sheets.XLSX_TYPE)
    content = b"".join(sheets.write_csv(header, rows))
    return attachment(content, filename=filename, content_type=f"{sheets.CSV_TYPE}; charset=utf-8")
