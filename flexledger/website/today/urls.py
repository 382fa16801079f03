from django.urls import path

from flexledger.website.base.navigation import Section
from flexledger.website.today import day, declaring, delivery, notices, reliability, signals, stops

SECTION = Section(
    "Today",
    order=10,
    tabs=[
        ("Instructions", "today"),
        ("Unavailability", "unavailability"),
        ("Stops", "stops"),
        ("Tests", "proving-tests"),
        ("Reliability", "reliability"),
    ],
    routes=[
        path("today/", day.Today.as_view(), name="today"),
        path("today/events/<int:id>/", delivery.Delivery.as_view(), name="delivery"),
        path("signals/<int:id>/acknowledge/", signals.Acknowledge.as_view(), name="acknowledge"),
        path("proving-tests/", delivery.ProvingTests.as_view(), name="proving-tests"),
        path("unavailability/", notices.NoticeList.as_view(), name="unavailability"),
        path("unavailability/new/", declaring.ChooseAward.as_view(), name="choose-unavailable"),
        path("unavailability/new/<str:ref>/", declaring.DeclareUnavailable.as_view(), name="declare-unavailable"),
        path("unavailability/<int:id>/", notices.NoticeDetail.as_view(), name="notice"),
        path("unavailability/<int:id>/end/", notices.EndNotice.as_view(), name="end-notice"),
        path("unavailability/<int:id>/form/", notices.SendForm.as_view(), name="notice-form"),
        path("reliability/", reliability.Reliability.as_view(), name="reliability"),
        path("stops/", stops.Stops.as_view(), name="stops"),
        path("units/<str:ref>/stop/", stops.StopUnit.as_view(), name="stop-unit"),
        path("units/<str:ref>/restore/", stops.RestoreUnit.as_view(), name="restore-unit"),
    ],
)
