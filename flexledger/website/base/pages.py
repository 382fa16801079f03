"""A page: who may open it, what it shows, and what is said when it cannot be shown."""

from collections.abc import Iterable
from datetime import datetime
from functools import cached_property
from typing import Any
from urllib.parse import urlencode

from django.core.exceptions import PermissionDenied
from django.http import Http404, HttpRequest, HttpResponse
from django.http.response import HttpResponseBase
from django.shortcuts import redirect, render
from django.utils import timezone
from django.views import View, defaults
from django.views.csrf import csrf_failure

from flexledger.access.members import Member, member_for, member_of
from flexledger.background import replaying
from flexledger.core.errors import AccessUnchecked, Refusal, TooMany, Unknown
from flexledger.core.text import tidy
from flexledger.eventlog import restores
from flexledger.eventlog.actors import Stamp
from flexledger.registry.models import Provider
from flexledger.registry.provider_roles import Role
from flexledger.registry.queries.providers import parameters
from flexledger.web import limits, problems
from flexledger.web.times import readable
from flexledger.website.base import blocks, navigation
from flexledger.website.base.blocks import Block, Link, Text
from flexledger.website.base.navigation import url_of

EVERYONE = tuple(Role)

_HEADINGS = {
    403: "You cannot open this page",
    404: "Page not found",
    429: "Too many requests",
    503: "Try again shortly",
}
_NOT_FOUND = "If you typed the address, check it. If you followed a link, what it led to may have been removed."


def search_words(typed: str) -> str:
    return "".join(filter(str.isprintable, tidy(typed[:200])))


class PublicPage(View):
    """Anyone may open it. Any attribute that depends on the record can be a property."""

    title: Any = ""
    caption: Any = ""
    """Above the title, such as the name of the record that the page belongs to."""
    back: Any = ""
    """The address of the page that it came from."""
    tab = ""
    """The name of the tab that it is under, unless it is one."""
    styles: tuple[str, ...] = ()
    """More style sheets, by their names in `static/website/`."""
    person: Member | None = None
    now: datetime

    @classmethod
    def is_open_to(cls, person: Member | None) -> bool:
        return True

    def blocks(self) -> Iterable[Block | None]:
        return ()

    def get(self, request: HttpRequest, **route: Any) -> HttpResponseBase:
        return self.render(self.blocks())

    def admit(self) -> HttpResponseBase | None:
        """Raise a refusal, or give another answer in place of the page."""
        if not self.is_open_to(self.person):
            raise Http404
        return None

    def dispatch(self, request: HttpRequest, *args: Any, **route: Any) -> HttpResponseBase:
        self.now = timezone.now()
        try:
            answer = self.admit() or super().dispatch(request, *args, **route)
        except (Http404, Unknown):
            answer = self.refuse(404, _NOT_FOUND)
        except PermissionDenied:
            answer = self.refuse(403, "Your role does not allow it. An owner of your account can change your roles.")
        except Refusal as refusal:
            answer = self.refuse(problems.status_of(type(refusal)), f"{readable(refusal.problems[0].cause)}.")
            if wait_seconds := getattr(refusal, "wait_seconds", 0):
                answer["Retry-After"] = str(wait_seconds)
        # Not `no-store`, under which Back would lose what was typed.
        answer.setdefault("Cache-Control", "private, no-cache")
        return answer

    def may_open(self, name: str) -> bool:
        page = navigation.pages()[name][1]
        return page is None or page.is_open_to(self.person)

    def link(self, text: object, name: str, *arguments: object) -> object:
        """Plain text, for someone who may not open that page."""
        return blocks.link(text, url_of(name, *arguments)) if self.may_open(name) else text

    def button(self, text: str, name: str, *arguments: object, style: Any = "secondary") -> Link | None:
        return Link(text, url_of(name, *arguments), style) if self.may_open(name) else None

    def render(self, shown: Iterable[Block | None], *, status: int = 200, **context: Any) -> HttpResponse:
        context["blocks"] = [block for block in shown if block]
        context |= {name: getattr(self, name) for name in ("title", "caption", "back") if name not in context}
        if work := replaying.work_behind(self.request):
            context["csrf_token"] = replaying.stand_in_token(work)
            return render(self.request, "website/base/body.html", context, status=status)
        match = self.request.resolver_match
        top, tabs = navigation.menus(
            page=(match and match.url_name) or "", tab=self.tab, is_public=self.person is None, may_open=self.may_open
        )
        frame = {"operator": parameters().legal_name, "person": self.person, "top": top, "tabs": tabs}
        return render(
            self.request, "website/base/page.html", {**frame, "styles": self.styles, **context}, status=status
        )

    def refuse(self, status: int, text: str) -> HttpResponse:
        title = _HEADINGS.get(status, "That could not be done")
        return self.render([Text(text)], status=status, title=title, caption="", back="")


class Page(PublicPage):
    """For a provider's people. It reads only through queries that take `provider_id`."""

    roles: tuple[Role, ...] = ()
    """Who may open it, besides an owner."""
    keeps_dispatch_going = False
    """Only such pages open between a restore and the check of access."""
    allowance = "general"
    """Which of `RATE_LIMITS` it counts against."""

    @classmethod
    def is_open_to(cls, person: Member | None) -> bool:
        return person is not None and person.may(cls.roles)

    @property
    def member(self) -> Member:
        assert self.person
        return self.person

    @property
    def provider_id(self) -> int:
        return self.member.provider_id

    @cached_property
    def provider(self) -> Provider:
        return Provider.objects.get(id=self.provider_id)

    @property
    def stamp(self) -> Stamp:
        return Stamp(by=self.member.actor, now=timezone.now())

    @property
    def words_asked(self) -> str:
        """What was typed into its `Search`."""
        return search_words(self.request.GET.get("q", ""))

    def is_large(self) -> bool:
        """Whether a worker must show it. Ask a `Kind` from `background/kinds.py`."""
        return False

    def admit(self) -> HttpResponseBase | None:
        work = replaying.work_behind(self.request)
        self.person = member_for(work.by) if work else member_of(self.request)
        if not (self.person or work):
            return redirect(f"{url_of('sign-in')}?{urlencode({'next': self.request.get_full_path()})}")
        if not self.is_open_to(self.person):
            raise PermissionDenied
        if not self.keeps_dispatch_going and restores.unchecked(restores.Check.ACCESS):
            raise AccessUnchecked(
                "the portal was restored from a backup, so only dispatch and meter files are open until the operator "
                "has checked who has access. Try again later, or ring the operator if you have a deadline"
            )
        if work:
            return None
        if (usage := limits.spend(self.allowance, provider_id=self.provider_id)) and usage.used > usage.limit:
            raise TooMany("your company has sent too many requests. Wait a minute", wait_seconds=usage.reset_seconds)
        return self.leave_to_worker(stores=False) if self.request.method == "GET" and self.is_large() else None

    def leave_to_worker(self, *, stores: bool) -> HttpResponse:
        needs, by = [f"role:{role}" for role in (Role.OWNER, *self.roles)], self.member.actor
        work = replaying.defer_page(self.request, title=str(self.title), needs=needs, stores=stores, by=by)
        return redirect(url_of("request", work.ref))


class _Refused(PublicPage):
    """For what Django refuses before any page is reached."""

    def __init__(self, request: HttpRequest) -> None:
        super().__init__()
        self.setup(request)


def not_found(request: HttpRequest, exception: Exception) -> HttpResponse:
    if request.path.startswith("/admin/"):
        return defaults.page_not_found(request, exception)
    return _Refused(request).refuse(404, _NOT_FOUND)


def form_expired(request: HttpRequest, reason: str = "") -> HttpResponse:
    if request.path.startswith("/admin/"):
        return csrf_failure(request, reason)
    text = "Nothing was stored. The form had expired, or your browser blocks cookies. Go back, reload, and try again."
    return _Refused(request).render([Text(text)], status=403, title="The form was not sent")
