from flexledger.eventlog.schema import ProviderEvent, event_type


@event_type("readings.stored", version=1, binary=True)
class ReadingsStored(ProviderEvent, frozen=True, kw_only=True, array_like=True):
    """A bounded batch of new readings and corrections, on the provider's own chain.

    The four columns are packed by `core.packing`, with a row for each reading, in order of unit and then time.
    """

    unit_ids: bytes
    minutes: bytes
    starts: bytes
    watts: bytes
    corrections: int
