"""What picks a trade out in its round's summary. The codes are stable, and the log stores them."""

NOT_CLEARED = "not-cleared"
OUT_OF_DATE = "out-of-date"
SHORT = "short"
DEAR = "dear"
ONE_PROVIDER = "one-provider"
EXCLUDED = "excluded-responses"
CHANGED = "changed-by-staff"

ACCEPTABLE = {
    SHORT: "Short of target",
    DEAR: "Dear",
    ONE_PROVIDER: "One provider",
    EXCLUDED: "Excluded responses",
    CHANGED: "Changed by staff",
}
"""Staff may choose to confirm trades despite these."""
LABELS = {NOT_CLEARED: "Not cleared", OUT_OF_DATE: "Out of date", **ACCEPTABLE}
