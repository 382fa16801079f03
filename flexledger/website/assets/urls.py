from django.urls import path, re_path

from flexledger.website.assets import asset_forms, assets, fleets, sheets, unit_forms, units
from flexledger.website.base.navigation import Section

_FORMAT = r"\.(?P<format>csv|xlsx)$"

# An asset's ref can be any word, so the pages that are about no one asset are not under assets/.
SECTION = Section(
    "Assets",
    order=30,
    tabs=[("Assets", "assets"), ("Units", "units"), ("Fleet changes", "fleet-sheet")],
    routes=[
        path("assets/", assets.AssetList.as_view(), name="assets"),
        re_path(rf"^assets{_FORMAT}", assets.AssetExport.as_view(), name="asset-export"),
        path("add-asset/", asset_forms.AddAsset.as_view(), name="add-asset"),
        path("asset-sheet/", sheets.AssetSheet.as_view(), name="asset-sheet"),
        path("fleet-changes/", sheets.FleetSheet.as_view(), name="fleet-sheet"),
        re_path(
            rf"^(?P<sheet>assets|fleet-changes)-template{_FORMAT}", sheets.Template.as_view(), name="sheet-template"
        ),
        path("assets/<str:ref>/", assets.ShowAsset.as_view(), name="asset"),
        path("assets/<str:ref>/change/", asset_forms.ChangeAsset.as_view(), name="change-asset"),
        path("assets/<str:ref>/retire/", asset_forms.RetireAsset.as_view(), name="retire-asset"),
        path("assets/<str:ref>/unit/", fleets.ChooseUnit.as_view(), name="asset-unit"),
        path("assets/<str:ref>/move/", fleets.MoveHouse.as_view(), name="move-house"),
        path("units/", units.UnitList.as_view(), name="units"),
        path("make-unit/", unit_forms.UnitZones.as_view(), name="unit-zones"),
        path("make-unit/<str:zone>/", unit_forms.MakeUnit.as_view(), name="make-unit"),
        path("units/<str:ref>/", units.ShowUnit.as_view(), name="unit"),
        path("units/<str:ref>/check/", units.PaymentCheck.as_view(), name="unit-check"),
        path("units/<str:ref>/add/", unit_forms.AddMembers.as_view(), name="add-members"),
        path("units/<str:ref>/remove/", unit_forms.RemoveMembers.as_view(), name="remove-members"),
        path("units/<str:ref>/withdraw/", unit_forms.WithdrawChange.as_view(), name="withdraw-change"),
    ],
)
