from django.urls import path

from flexledger.dispatch.api import availability, events, operator, sandbox, signals
from flexledger.dispatch.api.availability import NoticeList, NoticeSerializer
from flexledger.dispatch.api.events import EventDetail, EventList, EventSerializer, EventsQuery
from flexledger.registry.api.base import in_area
from flexledger.registry.scopes import Area

__all__ = [
    "EventDetail",
    "EventList",
    "EventSerializer",
    "EventsQuery",
    "NoticeList",
    "NoticeSerializer",
    "urlpatterns",
]

_NOTICE = "awards/<ref:ref>/unavailable/<id:id>/"
_REQUEST, _INSTRUCTION = "operator/dispatch-requests/<id:id>/", "operator/events/<id:id>/"

urlpatterns = [
    *in_area(
        Area.DISPATCH,
        path("events/", events.EventList.as_view(), name="events"),
        path("events.csv", events.EventExport.as_view(), name="events-csv"),
        path("events/<int:id>/", events.EventDetail.as_view(), name="event"),
        path("signals/", signals.SignalList.as_view(), name="signals"),
        path("signals/<id:id>/", signals.SignalDetail.as_view(), name="signal"),
        path("signals/<id:id>/receipt/", signals.Receipt.as_view(), name="signal-receipt"),
        path("channel/", signals.ProviderChannel.as_view(), name="channel"),
        path("awards/<ref:ref>/channel/", signals.AwardChannel.as_view(), name="award-channel"),
        path("awards/<ref:ref>/unavailable/", availability.NoticeList.as_view(), name="award-unavailable"),
        path(_NOTICE, availability.NoticeDetail.as_view(), name="notice"),
        path(f"{_NOTICE}form/", availability.NoticeForm.as_view(), name="notice-form"),
        path("awards/<ref:ref>/proving/", availability.Proving.as_view(), name="award-proving"),
        path("units/<ref:ref>/stop/", availability.Stop.as_view(), name="unit-stop"),
        path("stops/", availability.StopList.as_view(), name="stops"),
        path("sandbox/", sandbox.Sandbox.as_view(), name="sandbox"),
        path("sandbox/dispatches/", sandbox.TestList.as_view(), name="sandbox-dispatches"),
        path("sandbox/dispatches/<id:id>/stop/", sandbox.StopTest.as_view(), name="sandbox-stop"),
    ),
    path("operator/dispatch-requests/", operator.RequestList.as_view(), name="operator-requests"),
    path(_REQUEST, operator.RequestDetail.as_view(), name="operator-request"),
    path(f"{_REQUEST}confirm/", operator.Confirm.as_view(), name="operator-confirm"),
    path(f"{_REQUEST}stop/", operator.StopAll.as_view(), name="operator-stop-all"),
    path("operator/events/", operator.EventList.as_view(), name="operator-events"),
    path("operator/events.csv", operator.EventExport.as_view(), name="operator-events-csv"),
    path(_INSTRUCTION, operator.EventDetail.as_view(), name="operator-event"),
    path(f"{_INSTRUCTION}extend/", operator.Extend.as_view(), name="operator-extend"),
    path(f"{_INSTRUCTION}stop/", operator.Stop.as_view(), name="operator-stop"),
    path(f"{_INSTRUCTION}stand-down/", operator.StandDown.as_view(), name="operator-stand-down"),
    path("operator/awards/<ref:ref>/stand-down/", operator.StandDownSchedule.as_view(), name="operator-schedule"),
    path("operator/alerts/", operator.AlertList.as_view(), name="operator-alerts"),
]
