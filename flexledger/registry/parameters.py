"""The figures and choices that are the operator's to set."""

from typing import Annotated, Literal

from msgspec import Meta, Struct


class OperatorParameters(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    region: Annotated[
        Literal["great-britain", "northern-ireland"], Meta(description="Decides between MPANs and MPRNs.")
    ] = "great-britain"
    baseline_table: Annotated[
        Literal["elexon", "nged", "nie"], Meta(description="Gives each asset its baseline method.")
    ] = "elexon"
    key_link_days: Annotated[int, Meta(ge=1, le=60, description="How long a one-time link lasts.")] = 7
    pqq_response_minutes: Annotated[int, Meta(ge=1, le=1_440, description="The slowest response that passes.")] = 15
    pqq_hold_minutes: Annotated[int, Meta(ge=1, le=1_440, description="The shortest hold that passes.")] = 30
    standstill_days: Annotated[int, Meta(ge=0, le=60, description="Calendar days after a contract award.")] = 10
    readiness_readings: Annotated[int, Meta(ge=0, le=1_000, description="Readings that make a unit ready.")] = 12
    readiness_days: Annotated[int, Meta(ge=1, le=31, description="How recent those readings must be.")] = 7
    acceptance_hour: Annotated[int, Meta(ge=1, le=24, description="When Thursday's acceptance ends.")] = 12

    @property
    def is_northern_ireland(self) -> bool:
        return self.region == "northern-ireland"
