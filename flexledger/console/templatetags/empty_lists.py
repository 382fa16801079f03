"""What an empty list says: where its records come from."""

from django import template

register = template.Library()

ORIGINS = {
    "registry.provider": "A provider appears when you approve its account request, or load a book of contracts.",
    "registry.accountrequest": "Companies ask for an account through the API.",
    "registry.supplierrecord": "A provider sends its address and bank details as it qualifies.",
    "registry.provideruser": "A provider's first user is the contact on its account request.",
    "registry.apikey": "Users claim their keys through one-time links. An administrator can also issue one.",
    "registry.agreement": "Publish the agreements that providers must accept before they can be given a contract.",
    "registry.assetversion": "Providers register their assets through the API, singly or in files.",
    "registry.unit": "Providers group their assets into units, each with one metering feed.",
    "registry.unitchange": "When a provider makes a unit or changes its assets, that waits here for you.",
    "registry.zone": "Define or load the zones in which you buy flexibility.",
    "registry.postcode": "Load the postcodes of each zone, so that assets are placed as they are registered.",
    "registry.parameterchange": "The defaults are in force.",
    "trades.opportunity": "Set an opportunity to ask providers for flexibility in a zone.",
    "trades.response": "Responses are sealed, and appear here when their trade closes.",
    "trades.award": "Awards come from confirming a trade, or from a book of running contracts.",
    "trades.availabilitywindow": "Windows come with awards.",
    "trades.awardweek": "Providers with weekly awards declare by the end of each Wednesday.",
    "auctions.market": "Define a market once, and it holds an auction for each day on which you set a need.",
    "auctions.auction": "A day appears when you set its needs, on its standing market's page.",
    "auctions.bid": "Bids are sealed, and appear here when their gate has passed.",
    "dispatch.instruction": "Ask for power in the control room. Scheduled awards make their own events.",
    "dispatch.dispatchrequest": "Ask for power here, or in the control room.",
    "dispatch.signal": "Each instruction, and each change to one, is sent to its provider as a signal.",
    "dispatch.unavailability": "Providers give notice through the API when they cannot deliver.",
    "dispatch.unitstop": "A provider can stop a unit in an emergency, and it is not called until restored.",
    "dispatch.provingtest": "Arrange a test to have a group show that it can deliver.",
    "dispatch.operatorkey": "Issue a key to let a control system act as a member of staff.",
    "reports.eventreport": "Each event gets a report when it has ended and its readings are in.",
    "reports.followup": "Under NIE's terms, an event with a factor of zero is followed up here.",
    "metering.unitday": "Providers send readings through the API. You can also upload a meter file.",
    "metering.assetday": "Providers may send readings for each asset, which are added up into its unit's.",
    "metering.hold": "A reading that is impossible, or that a later file flags, waits here for a decision.",
    "metering.upload": "Meter files from providers and staff appear here, with what was stored or refused.",
    "metering.savedconventions": "Save how a provider's files are written, and they need not say so each time.",
    "baselines.version": "Baselines are calculated in the week before a unit must deliver.",
    "baselines.assignment": "Each asset has the method that the baseline table gives it, until you assign another.",
    "baselines.profile": "Load the planning profiles or fixed references that some methods need.",
    "baselines.override": "An override replaces a unit's baseline for a period, with a reason.",
    "baselines.baseline": "A book of running contracts may bring its own baselines.",
    "baselines.nomination": "Providers nominate baselines through the API.",
    "baselines.accuracyreport": "Nominations are compared with readings after each month.",
    "baselines.review": "A review opens when a provider asks for one, or its nominations are inaccurate.",
    "settlement.statement": "Each month closes itself on the 1st, and gives each provider a statement.",
    "settlement.awardresult": "Closing a month gives each award a result.",
    "settlement.bill": "A provider's first statement for a month opens its bill.",
    "settlement.query": "A provider can query a statement until its bill is final.",
    "settlement.revision": "A change to a statement that needs approval waits here for you.",
    "settlement.amendment": "An amendment is a change by hand, which a second member of staff must approve.",
    "settlement.invoice": "A bill is invoiced when it becomes final.",
    "settlement.adjustment": "A change after an invoice waits here for the provider's next one.",
    "curtailment.constraint": "Define an export constraint to run a market in curtailment behind it.",
    "curtailment.connection": "Connect a unit from its constraint's page.",
    "curtailment.order": "Connected providers place offers and bids through the API.",
    "curtailment.period": "A period is cleared when the network management system posts the relief that it needs.",
    "curtailment.charges": "Charges are worked out when a month with cleared periods closes.",
}


@register.filter
def origin(model: str) -> str:
    return ORIGINS.get(model, "")
