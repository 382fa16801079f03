from collections.abc import Callable

from django.http import HttpRequest, HttpResponse

from flexledger.core.errors import InvalidInput, Problem
from flexledger.web import problems

View = Callable[[HttpRequest], HttpResponse]


def refuse_null_characters(view: View) -> View:
    """PostgreSQL cannot even compare text with one, so no address that holds one can name anything."""

    def checked(request: HttpRequest) -> HttpResponse:
        if "\0" in request.path or "%00" in request.META.get("QUERY_STRING", ""):
            return problems.respond(400, InvalidInput.code, [Problem("address", "holds a null character")])
        return view(request)

    return checked
