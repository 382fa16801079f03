from flexledger.settlement.operations.invoices import number_of
from flexledger.settlement.operations.numbering import last_serials


def after_a_loss() -> str:
    numbers = ", ".join(sorted(number_of(kind, last) for kind, last in last_serials().items() if last))
    return (
        f"Invoice numbers go on from {numbers or 'the start'}, unless later ones were issued. Invoicing waits until "
        "staff confirm the last of each series, on the home page or with skip_invoice_numbers.\n"
        "Ids have leapt past any that were lost, unused one-time links are withdrawn, and providers will be told.\n"
        "The home page lists what staff must enter or revoke again."
    )
