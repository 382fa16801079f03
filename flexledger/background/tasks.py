from flexledger.auctions.operations import gate
from flexledger.background import kept_files, queue, replaying
from flexledger.eventlog import jobs
from flexledger.eventlog.scheduled import scheduled

tidy_requests = scheduled("tidy_requests", queue.tidy, kept_files.tidy)
jobs.handler(queue.ANSWER_REQUEST)(replaying.answer_request)
gate.wait_for(replaying.has_auction_lists)
