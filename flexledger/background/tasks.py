from flexledger.background import queue, replaying
from flexledger.eventlog import jobs
from flexledger.eventlog.scheduled import scheduled

tidy_requests = scheduled("tidy_requests", queue.tidy)
jobs.handler(queue.ANSWER_REQUEST)(replaying.answer_request)
