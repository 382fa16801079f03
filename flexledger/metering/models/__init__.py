from flexledger.metering.models.holds import Hold, MeterLimit, Unchecked
from flexledger.metering.models.readings import AssetDay, Backfill, Day, SeenSubmission, UnitDay
from flexledger.metering.models.uploads import FileChunk, SavedConventions, Upload
