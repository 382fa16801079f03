"""Who may open each page. It is written out, and not read from the pages, so that it can disagree with them."""

COLLEAGUES = ("trading", "operations", "finance")
"""An owner may open every page."""

PUBLIC = """
    public-home public-postcode public-zones public-zone public-estimate public-opportunities public-trade open-data
    open-data-file apply apply-next-steps
""".split()  # noqa: SIM905

_BY_ROLES = {
    "anyone": "sign-in company code set-up-authenticator forgotten-password new-password sign-out welcome claim-key",
    "trading operations finance": """
        home notices emails qualification agreements agreement you password authenticator requests request
        request-download
    """,
    "": """
        people invite person person-roles person-reset person-remove keys new-key key rotate-key revoke-key
        channel-webhook award-channel-webhook
    """,
    "trading": """
        trades trade respond response change-response withdraw-response auctions market standing-bids
        place-standing-bid standing-bid change-standing-bid withdraw-standing-bid withdraw-standing-bids standing-sheet
        standing-template auction auction-zone place-bid bid change-bid withdraw-bid withdraw-bids bid-sheet
        bid-template declarations declare-standing week declare week-price connections connection order withdraw-order
        reinforcement
    """,
    "trading finance": "awards award",
    "trading operations": """
        assets asset-export asset units unit unit-check metered-units baseline baselines nominations nomination
        reliability
    """,
    "operations": """
        today delivery acknowledge proving-tests unavailability choose-unavailable declare-unavailable notice end-notice
        notice-form stops stop-unit restore-unit add-asset asset-sheet fleet-sheet sheet-template change-asset
        retire-asset asset-unit move-house unit-zones make-unit add-members remove-members withdraw-change meter-files
        new-meter-file meter-file meter-file-answers meter-file-preview discard-meter-file restore-meter-file
        saved-answers held-readings unit-readings recalculate-baseline review-baseline nominate-many nominate
        nominate-by-sheet state-charge send-shape channel channel-email channel-poll sandbox send-test test stop-test
        channel-awards award-channel award-channel-email award-channel-poll award-channel-usual
    """,
    "operations finance": "gaps follow-ups follow-up follow-up-form",
    "finance": """
        company-details questionnaire answer-questionnaire commit-to-api supplier-details change-supplier-details
        earnings events award-events event event-pdf statements statement
        statement-pdf statement-evidence statement-losses statement-changes charges new-query own-invoice
        statement-awards statement-award statement-case statement-line new-award-query queries query withdraw-query
        invoices invoice invoice-pdf invoice-ubl remittances remittance-pdf adjustments adjustments-invoice
    """,
}
ROLES = {page: roles.split() for roles, pages in _BY_ROLES.items() for page in pages.split()}
ROLES |= {page: ["anyone"] for page in PUBLIC}

PERSONAL = ("request", "request-download")
"""Even a colleague finds nothing there."""


def may_open(who, page):
    roles = ROLES[page]
    return "anyone" in roles or who in ("owner", "rival", "newcomer", *roles)
