"""Auctions: the list of days, each day's page, and deciding a result that waits."""

from datetime import date, datetime
from typing import Any

from django.contrib import admin, messages
from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from django.http import Http404, HttpRequest, HttpResponse
from django.http.response import HttpResponseBase
from django.template.response import TemplateResponse
from django.urls import URLPattern, path, reverse
from django.utils import timezone

from flexledger.auctions.models import Auction, Market, Stage
from flexledger.auctions.operations import gate
from flexledger.auctions.queries.days import day_of
from flexledger.auctions.queries.markets import markets, needs_of, waiting_for_staff
from flexledger.auctions.queries.schedule import current_day, staff_auctions
from flexledger.background import kinds
from flexledger.console.auctions import figures, forms
from flexledger.console.auctions.day_page import DayPage
from flexledger.console.auctions.parts import SEE_BIDS, day_text, stage_badge
from flexledger.console.base.lists import by_days, by_ref
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin, render_page
from flexledger.console.base.parts import column, computed, instant
from flexledger.core.calendar import parse_date
from flexledger.core.money import pounds
from flexledger.web import downloads


def _waits(auction: Auction) -> bool:
    return auction.stage_at(timezone.now()) == Stage.HELD


@admin.register(Auction)
class AuctionAdmin(ViewOnlyAdmin):
    list_display = ["delivery", "market", "stage_now", "shown_gate", "cost"]
    list_filter = ["stage", by_ref("market", Market, "market"), by_days("day", "day of delivery")]
    search_fields = ["market__ref", "market__name"]
    search_help_text = "A market's ref or name"
    ordering = ["-day", "market_id"]

    delivery = column("day", "Delivery", day_text)
    shown_gate = instant("gate_at", "Gate")
    stage_now = computed("Stage", lambda auction: stage_badge(auction, timezone.now()), order_by="stage")
    cost = computed("Cost of the awards", lambda row: pounds(row.cost_pence or 0) if row.finished_at else None)

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return staff_auctions(now=timezone.now()).defer("market__zone_ids", "market__stored_terms")

    def get_urls(self) -> list[URLPattern]:
        return [
            path("day/", self.admin_site.admin_view(self._chosen_day), name=self._route("day")),
            *super().get_urls(),
        ]

    def change_view(self, request: HttpRequest, object_id: str, *args: Any, **kwargs: Any) -> HttpResponse:
        if request.method == "POST":
            raise PermissionDenied
        auction = self.viewed(request, object_id)
        return self._day(request, Market.objects.get(id=auction.market_id), auction.day, timezone.now())

    def _chosen_day(self, request: HttpRequest) -> HttpResponse:
        """By default, a result that waits, or else the day whose gate is today."""
        if not self.has_view_permission(request):
            raise PermissionDenied
        now, ref = timezone.now(), request.GET.get("market", "")
        if not ref and (waiting := waiting_for_staff(now=now).first()):
            return self._day(request, waiting.market, waiting.day, now)
        choices = markets().filter(ref=ref) if ref else markets().order_by("is_paused", "id")
        if not ref.isprintable() or (market := choices.first()) is None:
            if ref:
                raise Http404
            return self._no_market(request)
        day = current_day(market, now=now)
        try:
            day = parse_date(request.GET.get("day") or day)
        except ValueError as error:
            messages.error(request, f"The day {error}.")
        return self._day(request, market, day, now)

    def _no_market(self, request: HttpRequest) -> HttpResponse:
        define = [("Define a market", reverse("admin:auctions_market_define"))]
        return render_page(
            request,
            "Auctions",
            explanation="There is no standing market yet. Once one is defined and has needs, it holds an auction for "
            "each day, and this page shows what each zone needed, was offered and bought.",
            buttons=define if request.user.has_perm("auctions.add_market") else [],
        )

    def _day(self, request: HttpRequest, market: Market, day: date, now: datetime) -> HttpResponse:
        context = self.admin_site.each_context(request) | DayPage(request, market, day, now).context()
        return TemplateResponse(request, "auctions/day.html", context)

    @operation(
        "Approve the result",
        form=forms.ApprovalForm,
        when=_waits,
        explain="Any half hour that can no longer be signalled is left out, so the cost can fall but cannot rise.",
        confirm="The awards are binding, and they dispatch themselves.",
    )
    def approve(self, call: Call, reason: str | None, cost: str) -> str:
        gate.approve_result(auction=call.record, reason=reason or "", **call.stamp)
        return "The result is approved."

    @operation(
        "Reject the result",
        form=forms.UntoldReasonForm,
        when=_waits,
        confirm="Nothing is bought for this day in any zone, and the auction is not held again.",
    )
    def reject(self, call: Call, reason: str) -> str:
        gate.reject_result(auction=call.record, reason=reason, **call.stamp)
        return "The result is rejected."

    @operation(
        "Download the half hours",
        permission="auctions.view_auction",
        form=None,
        is_large=lambda call: kinds.LIST_EXPORT.is_large(needs_of(call.record)),
    )
    def export(self, call: Call) -> HttpResponseBase:
        auction = call.record
        shown = figures.Shown.of(auction, sees_bids=call.request.user.has_perm(SEE_BIDS), now=call.now)
        header, rows = figures.sheet(day_of(auction, now=call.now), shown)
        return downloads.streamed_csv(f"{auction.market.ref}-{auction.day}.csv", header, rows)
