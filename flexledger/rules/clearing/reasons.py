"""Why a response won or lost a period. The codes are stable, and no sentence gives away another provider's terms."""

ACCEPTED = "accepted"
ABOVE_CEILING = "above-ceiling"
BELOW_LEAST_SIZE = "below-least-size"
NO_CAPACITY = "no-capacity"
NOTHING_REQUIRED = "nothing-required"
MINIMUM_NOT_REACHED = "minimum-not-reached"
LOST_TIE = "lost-tie"
TOO_DEAR = "too-dear"
DOES_NOT_FIT = "does-not-fit"
NOT_NEEDED = "not-needed"
OVER_MAXIMUM_MWH = "over-maximum-mwh"
MINIMUM_LOST = "minimum-lost"
OPERATOR_DECISION = "operator-decision"
UNIT_HELD = "unit-held"

REASONS = {
    ACCEPTED: "The response was accepted for this period.",
    ABOVE_CEILING: "One of the response's prices is above the trade's ceiling.",
    BELOW_LEAST_SIZE: "The capacity offered for this period is below the trade's least size.",
    NO_CAPACITY: "The response offered no capacity in this period.",
    NOTHING_REQUIRED: "This period's target is zero, so nothing was bought.",
    MINIMUM_NOT_REACHED: "No selection could reach this period's minimum within its maximum, so nothing was bought.",
    LOST_TIE: (
        "The best selections with and without the response were equally good. "
        "Ties go to the provider with least accepted so far, then to the earlier response."
    ),
    TOO_DEAR: "This period's target could be met at a lower ranking price than the response's.",
    DOES_NOT_FIT: (
        "A response is accepted whole or not at all, and adding this one to the best selection "
        "would have passed the period's maximum."
    ),
    NOT_NEEDED: "The best selection met this period's target without the response, and adding it would have cost more.",
    OVER_MAXIMUM_MWH: "The response was selected, then dropped, dearest first, to fit the trade's maximum MWh.",
    MINIMUM_LOST: (
        "The response was selected, but fitting the trade's maximum MWh left this period below its minimum, "
        "so nothing was bought."
    ),
    OPERATOR_DECISION: "The operator changed this period's selection by hand.",
    UNIT_HELD: "One of the response's units won some of this period's time in an auction, before this was awarded.",
}
