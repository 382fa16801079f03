from collections.abc import Iterable
from typing import Any

import msgspec
from django.core.exceptions import TooManyFieldsSent, TooManyFilesSent
from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from django.urls import reverse
from django.utils import timezone
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema, extend_schema_field
from rest_framework import exceptions, generics, parsers, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.base import ProviderView
from flexledger.api.conventions import option_fields
from flexledger.api.fields import (
    Body,
    InstantField,
    Pages,
    Parsed,
    by_choice,
    filtered_by,
    media_type,
    text,
    texts,
    validated,
)
from flexledger.api.lists import SheetColumnSerializer
from flexledger.api.readings import OutcomeSerializer, RemarkSerializer
from flexledger.api.retries import Retries
from flexledger.core.errors import MAX_PROBLEMS_LISTED, InvalidInput, Problem
from flexledger.core.files import MIB
from flexledger.core.tables import sheets
from flexledger.core.values import Ref
from flexledger.eventlog.actors import is_provider
from flexledger.metering import options, queries, spool
from flexledger.metering.files import Role, reader
from flexledger.metering.models import Upload
from flexledger.metering.operations import uploads
from flexledger.web import problems

FORM_TYPE = "multipart/form-data"
FILE_TYPES = (sheets.CSV_TYPE, sheets.XLSX_TYPE, "text/plain", "text/tab-separated-values", "application/octet-stream")
POLL_SECONDS = 5


class MeterFileOptions(Body):
    conventions = Parsed(Ref, required=False, help_text="The name of saved ones. Those given here override them.")
    skip_bad_rows = serializers.BooleanField(default=False, help_text="List bad rows, and store the rest.")
    dry_run = serializers.BooleanField(default=False, help_text="Give the same receipt, and store nothing.")
    background = serializers.BooleanField(default=False, help_text="Answer 202 at once, however small the file is.")
    name = text(required=False, help_text="What to call the file in messages.")

    def get_fields(self) -> dict[str, Any]:
        return super().get_fields() | option_fields(options.OPTIONS)


@extend_schema_field(OpenApiTypes.BINARY)
class _FileField(serializers.FileField):
    pass


class MeterFileFormSerializer(MeterFileOptions):
    file = _FileField(help_text="CSV or xlsx.")


class FileReceiptSerializer(OutcomeSerializer):
    skipped = serializers.IntegerField(help_text="Bad rows.")
    problems = RemarkSerializer(many=True, help_text=f"Those of the first {MAX_PROBLEMS_LISTED:,} skipped rows.")
    notes = texts(help_text="On how the file was read.")
    columns = SheetColumnSerializer(many=True, help_text="What was done with each column.")


class ColumnGuessSerializer(serializers.Serializer):
    number = serializers.IntegerField(help_text="From 1. A day's run of columns is listed once, by its first.")
    key = serializers.CharField(help_text="What to call it in the `columns` option.")
    heading = serializers.CharField()
    examples = texts(help_text="Up to three of its first cells.")
    role = serializers.CharField(allow_null=True, help_text=f"Null if the portal cannot tell. Else {', '.join(Role)}.")
    is_named = serializers.BooleanField(help_text="Whether you gave that role.")


class FileProblemSerializer(problems.ProblemSerializer):
    columns = ColumnGuessSerializer(many=True, required=False, help_text="If the file's columns were found.")


class FileRejectionSerializer(serializers.Serializer):
    code = serializers.CharField(help_text="As the error would have had, had the file been read at once.")
    problems = RemarkSerializer(many=True)
    unlisted = serializers.IntegerField(help_text="How many more problems there are.")
    columns = ColumnGuessSerializer(many=True, help_text="For a day, if the file's columns were found.")


class MeterFileSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    url = serializers.SerializerMethodField()
    name = serializers.CharField()
    size = serializers.IntegerField(help_text="In bytes.")
    state = serializers.CharField(
        help_text="`waiting` or `running`; then `done`, or `refused` or `failed`, which store nothing."
    )
    dry_run = serializers.BooleanField()
    received_at = InstantField()
    finished_at = InstantField(allow_null=True)

    def get_url(self, upload: Upload) -> str:
        return str(self.context["request"].build_absolute_uri(reverse("api:reading-upload", args=[upload.pk])))


class MeterFileStatusSerializer(MeterFileSerializer):
    receipt = FileReceiptSerializer(allow_null=True, help_text="Once it is done.")
    error = serializers.SerializerMethodField(help_text="If it was refused, or failed.")

    @extend_schema_field(FileRejectionSerializer(allow_null=True))
    def get_error(self, upload: Upload) -> Any:
        if (why := upload.rejection) is None:
            return None
        # Staff may have chosen the wrong provider for a file, so its cells are not shown to this one.
        columns = upload.contents.columns if is_provider(upload.actor) else []
        return FileRejectionSerializer({**msgspec.structs.asdict(why), "columns": columns}).data


def _file_and_fields(request: Request) -> tuple[str, Iterable[bytes], list[tuple[str, list[str]]]]:
    """Nothing is read until the stated length has been checked."""
    length = str(request.META.get("CONTENT_LENGTH") or 0)
    size, kind = int(length) if length.isdecimal() else 0, media_type(request)
    if kind not in (FORM_TYPE, *FILE_TYPES):
        advice = f"send a form with a part named file, or set Content-Type to {sheets.CSV_TYPE} or {sheets.XLSX_TYPE}"
        raise exceptions.UnsupportedMediaType(kind, advice)
    spool.refuse_if_too_large(size - spool.FORM_BYTES if kind == FORM_TYPE else size)
    fields = list(request.query_params.lists())
    if (stream := request.stream) is None:
        raise InvalidInput("the body is empty, or has no Content-Length")
    if kind != FORM_TYPE:
        return "file", iter(lambda: stream.read(MIB), b""), fields
    try:
        files = [(name, file) for name, some in request.FILES.lists() for file in some]
    except (TooManyFilesSent, TooManyFieldsSent):
        raise InvalidInput("the form has too many parts") from None
    if [name for name, _ in files] != ["file"]:
        raise InvalidInput([Problem("file", "the form needs exactly one file, in a part of this name")])
    return files[0][1].name or "", files[0][1].chunks(MIB), [*fields, *request.POST.lists()]


def _options(fields: list[tuple[str, list[str]]]) -> dict[str, Any]:
    given: dict[str, str] = {}
    for name, value in ((name, value) for name, values in fields for value in values if value):
        if given.setdefault(name, value) != value:
            raise InvalidInput([Problem(name, "is given twice")])
    return validated(MeterFileOptions, given)


def _status(request: Request, upload: Upload, *, while_open: int) -> Response:
    shown = MeterFileStatusSerializer(upload, context={"request": request}).data
    if upload.state not in Upload.OPEN:
        return Response(shown)
    return Response(shown, status=while_open, headers={"Location": shown["url"], "Retry-After": str(POLL_SECONDS)})


class _NewestFirst(Pages):
    ordering = "-id"


@extend_schema(
    summary=f"Your meter files of the last {uploads.KEEP_FOR.days} days, newest first",
    description="Follow a file's `url` for its receipt.",
    methods=["GET"],
)
class UploadList(ProviderView, generics.ListAPIView):
    retries = Retries.OWN_KEY
    filters = filtered_by(state=by_choice(Upload.State.values, "state"))
    serializer_class = MeterFileSerializer
    pagination_class = _NewestFirst
    parser_classes = [parsers.MultiPartParser]

    def get_queryset(self) -> QuerySet[Upload]:
        return queries.uploads_of(provider_id=self.provider_id).defer("result", "sample")

    @extend_schema(
        summary="Upload a meter file",
        description=f"CSV or xlsx of up to {reader.MAX_BYTES // MIB:,} MiB, as the body or in a form. Options say what "
        "the file does not, in the query or the form. If any row is bad, none is stored. A file of more than "
        f"{uploads.MAX_BYTES_AT_ONCE // MIB} MiB, or one sent while another is unfinished, is answered with 202: "
        "ask its `url` until it is finished. It is always safe to send the same file again.",
        parameters=[
            MeterFileOptions,
            OpenApiParameter(
                "Idempotency-Key",
                str,
                OpenApiParameter.HEADER,
                description="A retry under the same key gets the first upload. "
                "Under a new key, a file that was sent before can correct again.",
            ),
            OpenApiParameter("Location", str, OpenApiParameter.HEADER, description="Its `url`.", response=[202]),
        ],
        request={FORM_TYPE: MeterFileFormSerializer, **dict.fromkeys(FILE_TYPES, OpenApiTypes.BINARY)},
        responses={
            200: MeterFileStatusSerializer,
            202: MeterFileStatusSerializer,
            (400, problems.MEDIA_TYPE): FileProblemSerializer,
        },
    )
    def post(self, request: Request) -> Response:
        name, content, fields = _file_and_fields(request)
        asked = _options(fields)
        sent = uploads.MeterFile(
            name=uploads.file_name(asked.get("name", name)),
            content=content,
            given={option: asked.get(option) for option in options.OPTIONS},
            saved_as=asked.get("conventions"),
            skip_bad_rows=asked["skip_bad_rows"],
            dry_run=asked["dry_run"],
            background=asked["background"],
        )
        key, now = request.headers.get("Idempotency-Key"), timezone.now()
        upload = uploads.receive_upload(provider_id=self.provider_id, sent=sent, key=key, by=self.actor, now=now)
        return _status(request, upload, while_open=202)


class UploadDetail(ProviderView):
    serializer_class = MeterFileStatusSerializer

    @extend_schema(
        summary="What became of a meter file",
        description="While it is unfinished, `Retry-After` says when to ask again.",
    )
    def get(self, request: Request, number: int) -> Response:
        upload = get_object_or_404(queries.uploads_of(provider_id=self.provider_id), id=number)
        return _status(request, upload, while_open=200)
