from flexledger.trades.models.awards import (
    AvailabilityWindow,
    Award,
    AwardWeek,
    Declaration,
    DispatchGroup,
    GroupMember,
    TimeSpan,
)
from flexledger.trades.models.opportunities import Opportunity, Proposal, Response, ResponseUnit, Round, Stage
