"""What the JSON lists of needs and bids share."""

from flexledger.core.documents import Fields
from flexledger.core.errors import InvalidInput, TooLarge


def listed(document: object, name: str, *, most: int) -> Fields:
    """A list, or one object by itself, under the name by which its problems are placed."""
    items = [document] if isinstance(document, dict) else document
    if not isinstance(items, list):
        raise InvalidInput(f"must be a JSON list of {name}")
    if len(items) > most:
        raise TooLarge(f"send up to {most:,} {name} at once")
    return Fields.root({name: items})
