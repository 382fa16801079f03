from collections.abc import Iterator
from typing import Any

from django.http import Http404, HttpRequest, HttpResponse, StreamingHttpResponse
from django.http.response import HttpResponseBase
from django.utils.cache import get_conditional_response
from django.utils.html import format_html
from django.utils.http import content_disposition_header

from flexledger.core.calendar import Month
from flexledger.core.errors import Busy, InvalidInput
from flexledger.core.inputs import typed_parser_of
from flexledger.core.values import CalendarMonth
from flexledger.publishing import files
from flexledger.publishing.datasets import DATASETS
from flexledger.website.base.blocks import Block, Buttons, Details, Link, Part, Table, Text
from flexledger.website.base.navigation import url_of
from flexledger.website.public.base import PublishedPage

_SHARED_SECONDS = 60


class OpenData(PublishedPage):
    title = "Open data"

    def blocks(self) -> Iterator[Block]:
        yield Text(
            "Download what the operator has asked for, bought and used. CSV opens in a spreadsheet, and JSON is for "
            "programs.",
            bullets=[
                "A row belongs to the month in which its delivery starts. A large file may be up to an hour old.",
                "No bid is here until its trade or auction is awarded.",
                "No file names a person, an address, a meter or a site.",
            ],
        )
        for name, dataset in DATASETS.items():
            urls = {kind: url_of("open-data-file", name, kind) for kind in files.CONTENT_TYPES}
            values = {"name": name, "months": dataset.months(now=self.now)[::-1], **urls}
            yield Part("website/public/downloads.html", values, title=name.capitalize(), note=dataset.about)
            columns = [[format_html("<code>{}</code>", column), meaning] for column, meaning in dataset.columns.items()]
            yield Details(
                title=f"What the columns of {name} mean", within=[Table(["Column", "Meaning"], columns, left=2)]
            )


class Download(PublishedPage):
    tab = "open-data"

    def _month(self) -> Month | None:
        asked = self.request.GET.get("month", "").strip()
        try:
            return typed_parser_of(CalendarMonth)(asked) if asked else None
        except ValueError as error:
            raise InvalidInput(str(error)) from None

    def _wait(self, seconds: int) -> HttpResponse:
        """A browser asks again by itself, and stays on this page while the file is saved."""
        text = (
            "The whole file is large, so it is put together a few months at a time. Keep this page open, and the "
            "download will start by itself. You can leave once it has. One month's file needs no such wait."
        )
        shown = [Text(text), Buttons([Link("Back to open data", url_of("open-data"))])]
        answer = self.render(shown, status=503, title="Your download will start shortly")
        answer["Retry-After"] = answer["Refresh"] = str(seconds)
        return answer

    def get(self, request: HttpRequest, **route: Any) -> HttpResponseBase:
        name, kind, month = route["name"], route["kind"], self._month()
        if name not in DATASETS:
            raise Http404
        try:
            file = files.file_of(DATASETS[name], kind, month=month, now=self.now)
        except Busy as busy:
            return self._wait(busy.wait_seconds)
        saved_as = content_disposition_header(True, f"{name}-{month}.{kind}" if month else f"{name}.{kind}") or ""
        answer: HttpResponseBase = get_conditional_response(request, etag=file.etag) or StreamingHttpResponse(
            file.pieces, content_type=files.CONTENT_TYPES[kind], headers={"Content-Disposition": saved_as}
        )
        answer["ETag"], answer["Cache-Control"] = file.etag, f"public, max-age={_SHARED_SECONDS}"
        answer["Access-Control-Allow-Origin"] = "*"
        return answer
