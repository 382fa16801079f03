"""Why power that was offered was not bought. The codes are stable, and no sentence gives away another bid's terms."""

ACCEPTED = "accepted"
NO_NEED = "no-need"
ABOVE_CEILING = "above-ceiling"
TOO_DEAR = "too-dear"
MARGINAL = "marginal"
DOES_NOT_FIT = "does-not-fit"
ENERGY_LIMIT = "energy-limit"
CHEAPER_STEP_REJECTED = "cheaper-step-rejected"
UNIT_HELD = "unit-held"
ALREADY_BEGUN = "already-begun"
NOT_ELIGIBLE = "not-eligible"
UNIT_STOPPED = "unit-stopped"
BEYOND_CAPACITY = "beyond-capacity"
BELOW_LEAST_BID = "below-least-bid"
REJECTED = "result-rejected"
PAUSED = "market-paused"
LAPSED = "result-lapsed"

REASONS = {
    ACCEPTED: "All that was offered for this half hour was accepted.",
    NO_NEED: "Nothing was needed in this half hour.",
    ABOVE_CEILING: "The step's price is above this half hour's ceiling.",
    TOO_DEAR: "The need was met at lower prices than the step's.",
    MARGINAL: (
        "More was offered at the step's price than was still needed. "
        "Steps that cannot be divided go first, and the others share what is left in proportion to their size."
    ),
    DOES_NOT_FIT: "The bid is not divisible, and the step is larger than what was still needed.",
    ENERGY_LIMIT: "Taking more would have passed the bid's most kWh for the day.",
    CHEAPER_STEP_REJECTED: "The bid is not divisible, and one of its cheaper steps could not be taken whole.",
    UNIT_HELD: "One of the bid's units already had an award in this half hour.",
    ALREADY_BEGUN: "The half hour had begun, or was too near to be signalled, before the auction could be awarded.",
    NOT_ELIGIBLE: "The provider or one of the bid's units was no longer eligible.",
    UNIT_STOPPED: "One of the bid's units was under an emergency stop.",
    BEYOND_CAPACITY: "The bid's units no longer had the assets to deliver it.",
    BELOW_LEAST_BID: "Less was offered than the market's least bid.",
    REJECTED: "The operator bought nothing in this auction.",
    PAUSED: "The market was paused, so the auction was cancelled.",
    LAPSED: "The result needed the operator's approval, which did not come in time.",
}
