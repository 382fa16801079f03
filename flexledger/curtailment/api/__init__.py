from django.urls import path

from flexledger.curtailment.api import operator, providers
from flexledger.registry.api.base import in_area
from flexledger.registry.scopes import Area

_CONNECTION, _CONSTRAINT = "connections/<ref:ref>/", "operator/constraints/<ref:ref>/"

urlpatterns = [
    *in_area(
        Area.CURTAILMENT,
        path("connections/", providers.ConnectionList.as_view(), name="connections"),
        path(f"{_CONNECTION}orders/", providers.OrderList.as_view(), name="orders"),
        path(f"{_CONNECTION}periods/", providers.AllotmentList.as_view(), name="connection-periods"),
        path(f"{_CONNECTION}reinforcement/", providers.Reinforcement.as_view(), name="reinforcement"),
        path("statements/<month:month>/curtailment/", providers.Statement.as_view(), name="statement-curtailment"),
    ),
    path(f"{_CONSTRAINT}periods/", operator.PeriodList.as_view(), name="operator-periods"),
    path(f"{_CONSTRAINT}periods/<id:id>/", operator.PeriodDetail.as_view(), name="operator-period"),
    path(f"{_CONSTRAINT}sensitivities/", operator.Sensitivities.as_view(), name="operator-sensitivities"),
]
