from flexledger.eventlog import jobs
from flexledger.outbox import sending

jobs.handler(sending.RETRY)(sending.retry_due)
