from functools import partial

from flexledger.eventlog import jobs
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.scheduled import scheduled
from flexledger.trades.operations import (
    lapse_warnings,
    opportunities,
    pending_changes,
    round_confirmation,
    rounds,
    weeks,
)

BY = Actor.system("trades")

advance_trades = scheduled(
    "advance_trades",
    partial(opportunities.advance_opportunities, by=BY),
    partial(weeks.advance_weeks, by=BY),
    lapse_warnings.queue_warning,
)
advance_unit_changes = scheduled(
    "advance_unit_changes", pending_changes.make_domestic_changes, pending_changes.bring_changes_forward, by=BY
)
jobs.handler(opportunities.PROPOSE)(partial(round_confirmation.clear_at_close, by=BY))
jobs.handler(rounds.CONFIRM_AUTOMATICALLY)(partial(round_confirmation.confirm_automatically, by=BY))
jobs.handler(lapse_warnings.WARN)(lapse_warnings.send_warning)
jobs.handler(opportunities.RECORD_STAGES)(partial(opportunities.record_stages, by=BY))
