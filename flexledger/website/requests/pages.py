from collections.abc import Iterator
from functools import cached_property
from typing import Any

from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from django.http import HttpRequest
from django.http.response import HttpResponseBase
from django.middleware.csrf import get_token
from django.shortcuts import get_object_or_404, redirect
from django.utils.safestring import mark_safe

from flexledger.background import queue, replaying
from flexledger.background.models import Work
from flexledger.core.calendar import london_text
from flexledger.web import downloads
from flexledger.website.base.blocks import Block, Buttons, Link, Notice, Part, Table, Text, Tone, tag
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import EVERYONE, Page

_TONES: dict[str, Tone] = {"running": "info", "done": "good", "refused": "warning", "failed": "bad"}


class _OwnRequests(Page):
    roles = EVERYONE

    @property
    def works(self) -> QuerySet[Work]:
        return queue.works_of(self.member.actor.account).filter(actor=self.member.actor.name)

    @cached_property
    def work(self) -> Work:
        work = get_object_or_404(self.works, ref=self.kwargs["ref"])
        if not any(f"role:{role}" in work.needs for role in self.member.roles):
            raise PermissionDenied
        return work


class RequestList(_OwnRequests):
    title = "Your large requests"

    def blocks(self) -> Iterator[Block]:
        def row(work: Work) -> list[object]:
            state = tag(Work.State(work.state).label, _TONES.get(work.state, "plain"))
            return [self.link(work.title, "request", work.ref), london_text(work.asked_at), state]

        yield Text("Downloads and sheets that were too large to do while you waited. Each result is kept for a day.")
        yield Table.paged(
            self.request,
            ["Request", "Asked", "State"],
            self.works.reverse(),
            lambda works: list(map(row, works)),
            left=3,
            empty="You have made none in the last week.",
        )


class RequestStatus(_OwnRequests):
    @property
    def title(self) -> str:
        return self.work.title

    def blocks(self) -> Iterator[Block]:
        work = self.work
        if work.is_open:
            yield Notice("This is large, so it is being done in the background. It carries on if you leave this page.")
            yield Buttons([Link("See whether it is ready", url_of("request", work.ref), "primary")])
        elif work.state == Work.State.FAILED:
            yield Notice("The portal could not finish this. Check whether it was stored, and ask again.", tone="bad")
        elif not queue.has_answer(work, now=self.now):
            yield Notice("The result is no longer kept. Ask again.", tone="warning")
        elif work.disposition:
            yield Notice("Your file is ready.", tone="good")
            yield Buttons([Link("Download it", url_of("request-download", work.ref), "primary")])
        else:
            page = replaying.page_of(work, csrf_token=get_token(self.request))
            yield from (Notice(text, tone="bad" if level == "error" else "good") for level, text in page.messages)
            yield Part("website/base/markup.html", {"html": mark_safe(page.html)})
            yield Buttons([Link("Continue", page.next, "primary") if page.next else None])


class RequestDownload(_OwnRequests):
    def get(self, request: HttpRequest, **route: Any) -> HttpResponseBase:
        if self.work.disposition and queue.has_answer(self.work, now=self.now):
            return downloads.answer_of(self.work)
        return redirect(url_of("request", self.work.ref))
