from functools import partial

from flexledger.eventlog import jobs
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.scheduled import scheduled
from flexledger.trades.operations import opportunities, proposals, weeks

BY = Actor.system("trades")

advance_trades = scheduled("advance_trades", opportunities.advance_opportunities, weeks.advance_weeks, by=BY)
jobs.handler(opportunities.PROPOSE)(partial(proposals.propose_first, by=BY))
jobs.handler(opportunities.RECORD_STAGES)(partial(opportunities.record_stages, by=BY))
