from flexledger.access import links
from flexledger.access.members import resets
from flexledger.eventlog import jobs
from flexledger.eventlog.history.wording import job
from flexledger.outbox import sending

sending.renews(links.KIND, links.renew)
sending.renews(resets.KIND, resets.renew)
jobs.handler(resets.SEND)(resets.send)
job(resets.SEND, "Email a link to reset a password")
