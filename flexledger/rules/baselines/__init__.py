"""The baseline methods: what a unit would have done had it not been called."""

from flexledger.rules.baselines.calculation import calculate, history_needed
from flexledger.rules.baselines.case import (
    BY_ASSET,
    NGED_PLANNING_VALUES,
    Asset,
    BaselineCase,
    Battery,
    Nomination,
    PlanningValue,
    ReferenceProfile,
    ServiceWindows,
)
from flexledger.rules.baselines.methods import METHODS, parameters_of
from flexledger.rules.baselines.result import (
    AssetLeftOut,
    Calculated,
    DayLeftOut,
    ExpiredProfile,
    MissingNomination,
    NoAssets,
    NoBaseline,
    TooLittleHistory,
)

__all__ = [
    "BY_ASSET",
    "METHODS",
    "NGED_PLANNING_VALUES",
    "Asset",
    "AssetLeftOut",
    "BaselineCase",
    "Battery",
    "Calculated",
    "DayLeftOut",
    "ExpiredProfile",
    "MissingNomination",
    "NoAssets",
    "NoBaseline",
    "Nomination",
    "PlanningValue",
    "ReferenceProfile",
    "ServiceWindows",
    "TooLittleHistory",
    "calculate",
    "history_needed",
    "parameters_of",
]
