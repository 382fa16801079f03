from flexledger.access import links
from flexledger.outbox import sending

sending.renews(links.KIND, links.renew)
