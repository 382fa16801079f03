from flexledger.eventlog import jobs
from flexledger.eventlog.scheduled import scheduled
from flexledger.metering.operations import uploads

tidy_uploads = scheduled("tidy_uploads", uploads.tidy_uploads)
jobs.handler(uploads.STORE_UPLOAD)(uploads.store_upload)
