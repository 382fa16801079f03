from django.urls import path

from flexledger.registry.api import accounts, assets, feed, keys, qualification
from flexledger.registry.api.base import ProviderView, in_area
from flexledger.registry.scopes import Area

__all__ = ["ProviderView", "urlpatterns"]

urlpatterns = [
    path("account-requests/", accounts.AccountRequests.as_view(), name="account-requests"),
    path("key-links/<slug:token>/", accounts.KeyLinkView.as_view(), name="key-link"),
    path("feed/", feed.Feed.as_view(), name="feed"),
    *in_area(
        Area.ACCESS,
        path("users/", accounts.UserList.as_view(), name="users"),
        path("users/<id:id>/", accounts.UserDetail.as_view(), name="user"),
        path("keys/", keys.KeyList.as_view(), name="keys"),
        path("keys/<slug:prefix>/", keys.KeyDetail.as_view(), name="key"),
        path("keys/<slug:prefix>/rotate/", keys.Rotation.as_view(), name="key-rotation"),
    ),
    *in_area(
        Area.QUALIFICATION,
        path("qualification/", qualification.Standing.as_view(), name="qualification"),
        path("qualification/pin/", qualification.Pin.as_view(), name="pin"),
        path("qualification/pqq/", qualification.Pqq.as_view(), name="pqq"),
        path("qualification/agreements/", qualification.AgreementList.as_view(), name="agreements"),
        path("qualification/agreements/<slug:document>/acceptance/", qualification.Accept.as_view(), name="acceptance"),
        path("qualification/supplier-details/", qualification.Supplier.as_view(), name="supplier-details"),
    ),
    *in_area(
        Area.ASSETS,
        path("zones/", assets.ZoneList.as_view(), name="zones"),
        path("assets/", assets.AssetList.as_view(), name="assets"),
        path("assets.csv", assets.AssetExport.as_view(), {"filename": "assets.csv"}, name="assets-csv"),
        path("assets.xlsx", assets.AssetExport.as_view(), {"filename": "assets.xlsx"}, name="assets-xlsx"),
    ),
]
