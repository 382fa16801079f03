from flexledger.trades.admin import assets, opportunities, responses, units, weeks
from flexledger.trades.admin.awards import PeriodAdmin

__all__ = ["PeriodAdmin", "assets", "opportunities", "responses", "units", "weeks"]
