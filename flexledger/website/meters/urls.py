from django.urls import path

from flexledger.website.base.navigation import Section
from flexledger.website.meters import baselines, forecasts, history, nominating, nominations, readings, uploading

SECTION = Section(
    "Meters",
    order=40,
    tabs=[
        ("Meter files", "meter-files"),
        ("Gaps", "gaps"),
        ("Readings and baselines", "metered-units"),
        ("Nominations", "baselines"),
        ("Held readings", "held-readings"),
    ],
    routes=[
        path("meter-files/", history.MeterFiles.as_view(), name="meter-files"),
        path("meter-files/new/", uploading.NewFile.as_view(), name="new-meter-file"),
        path("meter-files/<int:id>/", history.MeterFile.as_view(), name="meter-file"),
        path("meter-files/<int:id>/answers/", uploading.Answers.as_view(), name="meter-file-answers"),
        path("meter-files/<int:id>/check/", uploading.Preview.as_view(), name="meter-file-preview"),
        path("meter-files/<int:id>/discard/", uploading.Discard.as_view(), name="discard-meter-file"),
        path("meter-files/<int:id>/restore/", history.RestoreFile.as_view(), name="restore-meter-file"),
        path("meter-files/saved/<str:name>/", history.SavedAnswers.as_view(), name="saved-answers"),
        path("readings/", readings.Units.as_view(), name="metered-units"),
        path("readings/gaps/", readings.Gaps.as_view(), name="gaps"),
        path("readings/held/", readings.HeldReadings.as_view(), name="held-readings"),
        path("units/<str:ref>/readings/", readings.UnitReadings.as_view(), name="unit-readings"),
        path("units/<str:ref>/baseline/", baselines.Baseline.as_view(), name="baseline"),
        path("units/<str:ref>/baseline/again/", baselines.Recalculate.as_view(), name="recalculate-baseline"),
        path("units/<str:ref>/baseline/review/", baselines.AskForReview.as_view(), name="review-baseline"),
        path("nominations/", nominations.Baselines.as_view(), name="baselines"),
        path("nominations/sheet/", nominating.NominateMany.as_view(), name="nominate-many"),
        path("units/<str:ref>/nominations/", nominations.Nominations.as_view(), name="nominations"),
        path("units/<str:ref>/nominations/new/", nominating.NominateValue.as_view(), name="nominate"),
        path("units/<str:ref>/nominations/sheet/", nominating.NominateBySheet.as_view(), name="nominate-by-sheet"),
        path("units/<str:ref>/nominations/battery/", forecasts.StateCharge.as_view(), name="state-charge"),
        path("units/<str:ref>/nominations/shape/", forecasts.SendShape.as_view(), name="send-shape"),
        path("units/<str:ref>/nominations/<int:id>/", nominations.NominationDetail.as_view(), name="nomination"),
    ],
)
