"""What no door would send, though each value is sound by itself."""

import pytest
from django.utils import timezone

from flexledger.core.calendar import to_minute
from flexledger.core.errors import Refusal
from flexledger.dispatch.delivery.base import ChannelChoice
from flexledger.dispatch.operations import recorded
from flexledger.dispatch.operations.channels import set_channel
from flexledger.dispatch.operations.signals import Receipt, acknowledge
from flexledger.eventlog.models import Record
from flexledger.rules.payments.case import Notice, Utilisation
from flexledger.trades.models import Award
from tests import market
from tests.live import award


def test_an_operation_that_is_called_directly_stores_nothing_that_a_door_would_refuse(live):
    signal = live.load(award("north-a")).dispatch().signals.get()
    now, north = timezone.now(), Award.objects.get(ref="north-a")
    start, before = to_minute(now), Record.objects.count()

    def refused(operation, cause, **given):
        with pytest.raises(Refusal, match=cause):
            operation(**given, by=market.BY, now=now)

    refused(set_channel, "unknown method", provider_id=north.provider_id, choice=ChannelChoice(method="telephone"))
    polling = ChannelChoice(method="poll")
    refused(set_channel, "no such award", provider_id=north.provider_id + 1, award=north, choice=polling)
    refused(acknowledge, "is not this signal's", signal=signal, receipt=Receipt(is_confirmed=True, zone_id="Y"))
    for notice, cause in ((Notice(start, start), "after the start"), (Notice(start, start + 30, -1), "negative")):
        refused(recorded.record_unavailability, cause, drafts=[recorded.NoticeDraft(award="north-a", notice=notice)])
    backwards = recorded.InstructionDraft(award="north-a", utilisation=Utilisation(start, start - 30, 1_000, 0))
    refused(recorded.record_instructions, "after the start", drafts=[backwards])
    empty = recorded.InstructionDraft(award="north-a", utilisation=Utilisation(start, start + 30, 0, 0))
    refused(recorded.record_instructions, "dispatches nothing", drafts=[empty])
    assert Record.objects.count() == before
