from django.urls import path

from flexledger.settlement.api import gaps, views

_AWARD = "statements/<month:month>/awards/<ref:ref>/"

urlpatterns = [
    path("gaps/", gaps.GapList.as_view(), name="gaps"),
    path("statements/", views.StatementList.as_view(), name="statements"),
    path("statements/<month:month>/", views.StatementDetail.as_view(), name="statement"),
    path(_AWARD, views.ResultDetail.as_view(), name="statement-award"),
    path(f"{_AWARD}case/", views.CaseDetail.as_view(), name="statement-case"),
    path(f"{_AWARD}lines/<int:number>/", views.LineWorking.as_view(), name="statement-line"),
]
