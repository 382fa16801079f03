"""Every kind of record that has a person's details."""

from flexledger.erasure.subjects import assets, business, people

SUBJECTS = {
    subject.name: subject
    for subject in (
        *(people.USER, people.APPLICANT, people.NOTICE, people.FOLLOW_UP),
        *(business.PROVIDER, business.BANK, business.QUERY),
        assets.ASSET,
        people.STAFF,
    )
}
