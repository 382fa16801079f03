"""The content security policy of every answer. docs/server/security.md says why the admin's is the loosest."""

from django.http import HttpRequest, HttpResponse

from flexledger.web.middleware import View

HEADER = "Content-Security-Policy"

_CLOSED = "default-src 'none'; base-uri 'none'; frame-ancestors 'none'"
_PAGE = f"{_CLOSED}; form-action 'self'; img-src 'self' data:; font-src 'self'"

DATA = f"{_CLOSED}; form-action 'none'"
NO_SCRIPT = f"{_PAGE}; style-src 'self'"
API_DOCS = f"{NO_SCRIPT}; script-src 'self'; connect-src 'self'"
ADMIN = f"{_PAGE}; style-src 'self' 'unsafe-inline'; script-src 'self' 'unsafe-eval'; connect-src 'self'"


def _policy(path: str, answer: HttpResponse) -> str:
    if not answer.get("Content-Type", "").startswith("text/html"):
        return DATA
    if path.startswith("/admin/"):
        return ADMIN
    return API_DOCS if path == "/api/docs/" else NO_SCRIPT


def add_policy(view: View) -> View:
    def with_policy(request: HttpRequest) -> HttpResponse:
        answer = view(request)
        answer.setdefault(HEADER, _policy(request.path_info, answer))
        return answer

    return with_policy
