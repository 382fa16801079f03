"""What every operation's OpenAPI description has in common: errors, headers, tag and scope."""

from typing import Any

from drf_spectacular.openapi import AutoSchema
from drf_spectacular.utils import OpenApiParameter

from flexledger.api import retries
from flexledger.api.fields import Body, Parsed
from flexledger.api.job_serializers import PREFER, RESPOND_ASYNC, JobSerializer
from flexledger.eventlog.idempotency import MAX_KEY_LENGTH
from flexledger.web import problems

_ERRORS = {
    400: "The request is malformed. `problems` gives the place and cause of each fault.",
    401: "The key is missing, wrong, expired or revoked.",
    403: "The key may not do this.",
    404: "There is no such record, or it is not yours.",
    406: "`Accept` rules out JSON.",
    409: "It disagrees with what is stored, or its idempotency key was used for another request.",
    413: "The body is too large, or the request needs a job.",
    415: "The route does not take this `Content-Type`.",
    422: "A rule of the market forbids it. Each problem names its `rule`.",
    429: "Too many requests, in a minute or at once. Wait for `Retry-After`.",
    500: "The portal failed. Retry under the same idempotency key.",
    503: "The portal is busy, or cannot use its database. Wait for `Retry-After`, and retry under the same key.",
}
_SUCCESSES = {"200": "Done.", "201": "Created.", "202": "Accepted, and not yet finished.", "204": "Done, with no body."}
_USAGE = {
    "RateLimit-Limit": "Requests allowed in a minute.",
    "RateLimit-Remaining": "Those left in this minute.",
    "RateLimit-Reset": "Seconds until the count starts again.",
}


def _count_header(description: str) -> dict[str, Any]:
    return {"description": description, "schema": {"type": "integer"}}


class RouteSchema(AutoSchema):
    view: Any
    more_errors: tuple[int, ...] = ()

    def get_tags(self) -> list[str]:
        return ["joining"]

    def needs(self) -> tuple[str, dict[str, Any]]:
        """What a caller must hold: a sentence, and the same for programs."""
        return "Needs no key.", {"x-scopes": []}

    def get_operation(self, *args: Any, **kwargs: Any) -> Any:
        if operation := super().get_operation(*args, **kwargs):
            sentence, extensions = self.needs()
            operation |= {"description": f"{operation.get('description', '')}\n\n{sentence}".strip(), **extensions}
        return operation

    @property
    def _work(self) -> Any:
        """The kind of work, if this operation can become a job."""
        return self.view.work if getattr(self.view, "work_method", None) == self.method else None

    def get_override_parameters(self) -> list[Any]:
        if not self._work:
            return self._usual_parameters()
        advice = (
            f"Send `{RESPOND_ASYNC}` if you can follow a job. Above {self._work.most:,} {self._work.noun}, the answer "
            f"is then 202, and otherwise 413. `{RESPOND_ASYNC}, wait=0` asks for a job at any size."
        )
        return [*self._usual_parameters(), OpenApiParameter(PREFER, str, OpenApiParameter.HEADER, description=advice)]

    def _usual_parameters(self) -> list[Any]:
        if self.method == "GET":
            return [self.view.filters] if self.view.filters else []
        key = {"type": "string", "minLength": 1, "maxLength": MAX_KEY_LENGTH, "pattern": "^[ -~]+$"}
        advice = "Your own name for this request, such as a UUID. A retry under it gets the first answer."
        return [OpenApiParameter(retries.HEADER, key, OpenApiParameter.HEADER, description=advice)]

    def _get_response_bodies(self, direction: Any = "response") -> Any:
        bodies = super()._get_response_bodies(direction)
        errors = (*(() if self.method == "GET" else (409, 413, 415, 422)), *self.more_errors)
        if self._work:
            errors += (413,)
            bodies["202"] = self._get_response_for_code(JobSerializer, "202", ["application/json"])  # type: ignore[no-untyped-call]
            bodies["202"]["headers"] = {
                "Location": {"description": "The job's `url`.", "schema": {"type": "string"}},
                "Retry-After": _count_header("Seconds to wait before asking there."),
            }
        for status in (400, 404, 406, 429, 500, 503, *errors):
            described = self._get_response_for_code(problems.ProblemSerializer, str(status), [problems.MEDIA_TYPE])  # type: ignore[no-untyped-call]
            bodies.setdefault(str(status), described)
        for status, answer in bodies.items():
            answer["description"] = answer.get("description") or _SUCCESSES.get(status) or _ERRORS[int(status)]
        for code in ("429", "503"):
            bodies[code]["headers"] = {"Retry-After": _count_header("Seconds to wait.")}
        return dict(sorted(bodies.items()))

    def _map_serializer(self, serializer: Any, direction: Any, bypass_extensions: bool = False) -> Any:
        schema = super()._map_serializer(serializer, direction, bypass_extensions)  # type: ignore[no-untyped-call]
        return {**schema, "additionalProperties": False} if isinstance(serializer, Body) else schema

    def _get_serializer_field_meta(self, field: Any, direction: Any) -> Any:
        meta = super()._get_serializer_field_meta(field, direction)  # type: ignore[no-untyped-call]
        default = meta.get("default")
        # These are what the operation is given, in its own units, and not values that a caller could send.
        if not (default or isinstance(default, int)) or (isinstance(field, Parsed) and type(default) is int):
            meta.pop("default", None)
        return meta


class ProviderSchema(RouteSchema):
    more_errors: tuple[int, ...] = (401, 403, 429)

    def get_tags(self) -> list[str]:
        return [str(self.view.area)] if self.view.area else AutoSchema.get_tags(self)

    def needs(self) -> tuple[str, dict[str, Any]]:
        scopes, allowance = self.view.scopes_for(self.method), self.view.allowance
        held = f"the scope `{scopes[0]}`" if self.view.area else f"every area's `{scopes[0].partition(':')[2]}` scope"
        sentence = f"Needs {held}, and counts against the `{allowance}` limit."
        return sentence, {"x-scopes": scopes, "x-rate-limit": allowance}

    def _get_response_bodies(self, direction: Any = "response") -> Any:
        bodies = super()._get_response_bodies(direction)
        for status in bodies.keys() & _SUCCESSES.keys():
            bodies[status].setdefault("headers", {}).update({n: _count_header(text) for n, text in _USAGE.items()})
        return bodies
