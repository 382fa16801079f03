"""Commercial qualification, in NGED's order: PIN, PQQ, agreements, supplier details, contract."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

from flexledger.core.calendar import london_date
from flexledger.core.errors import Problem, Unknown, broken, quote, refuse_if_any
from flexledger.core.inputs import checked
from flexledger.core.values import Name, Reason
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import events, queries
from flexledger.registry.models import Agreement, Provider
from flexledger.registry.operations import vat
from flexledger.registry.queries import qualification as standing
from flexledger.registry.queries.vat import agreements_in_force
from flexledger.registry.values import AgreementText, Blank, CompanyNumber, Document, Version
from flexledger.rules import billing, cycles
from flexledger.rules.identifiers import is_same_vat_number
from flexledger.rules.qualification import FAILED, PASSED, REFERRED, SELF_BILLING, Answers, failures

Status = Provider.Status


@contextmanager
def locked_provider(provider: Provider) -> Iterator[Provider]:
    """The provider as it stands under the market's lock, unless it is terminated."""
    with log.locked(log.MARKET):
        provider = Provider.objects.get(id=provider.id)
        refuse_if_any(standing.if_terminated(provider))
        yield provider


@checked
def answer_pin(
    *, provider: Provider, name: Name, company_number: Blank | CompanyNumber, by: Actor, now: datetime
) -> None:
    with locked_provider(provider) as provider:
        if provider.pin_answered_at and (provider.name, provider.company_number) == (name, company_number):
            return
        if provider.status != Status.QUALIFYING:
            raise broken("contract-awarded", "the company's details cannot be changed here once it has a contract")
        event = events.PinAnswered(provider_id=provider.id, name=name, company_number=company_number)
        log.append([event], by=by, at=now)


@checked
def answer_pqq(*, provider: Provider, answers: Answers, by: Actor, now: datetime) -> list[Problem]:
    """Record the answers, pass or fail, and give the criteria that they miss."""
    with locked_provider(provider) as provider:
        if not provider.pin_answered_at:
            raise broken("pin-response", "answer the periodic indicative notice first")
        if provider.status != Status.QUALIFYING:
            if answers != _with_api(provider):
                cause = "once there is a contract, the only change allowed is to say that you will build the API"
                raise broken("contract-awarded", cause)
            commit_to_api(provider=provider, by=by, now=now)
            return []
        limits = queries.parameters()
        missed = list(
            failures(answers, slowest_response=limits.pqq_response_minutes, shortest_hold=limits.pqq_hold_minutes)
        )
        # Taking back a declared ground for exclusion is for staff to accept, or the question would decide nothing.
        has_declared = answers.discretionary_exclusion_applies or provider.has_declared_exclusion
        outcome = FAILED if missed else REFERRED if has_declared else PASSED
        reasons = [problem.cause for problem in missed]
        event = events.PqqAnswered(provider_id=provider.id, answers=answers, outcome=outcome, reasons=reasons)
        log.append([event], by=by, at=now)
        return missed


def _with_api(provider: Provider) -> Answers | None:
    return Answers(**provider.pqq_answers | {"will_build_api": True}) if provider.pqq_answers else None


@checked
def commit_to_api(*, provider: Provider, by: Actor, now: datetime) -> None:
    """Open every product to a provider that qualified without the API. Its other answers are not judged again.

    There is no way back once it has a contract, since it may by then have offered a product that needs the API.
    """
    with locked_provider(provider) as provider:
        if standing.is_without_api(provider) and (answers := _with_api(provider)):
            event = events.PqqAnswered(
                provider_id=provider.id, answers=answers, outcome=provider.pqq_outcome, reasons=[]
            )
            log.append([event], by=by, at=now)


@checked
def decide_pqq(*, provider: Provider, passes: bool, reason: Reason, by: Actor, now: datetime) -> None:
    with locked_provider(provider) as provider:
        if provider.pqq_outcome != REFERRED:
            raise broken("pqq", "the questionnaire is not waiting for a decision")
        event = events.PqqDecided(provider_id=provider.id, outcome=PASSED if passes else FAILED, reason=reason)
        log.append([event], by=by, at=now)


@checked
def publish_agreement(*, document: Document, text: AgreementText, by: Actor, now: datetime) -> int:
    """Give the new version's number. Every provider must accept it before it next responds to an opportunity."""
    with log.locked(log.MARKET):
        current = Agreement.objects.filter(document=document, is_current=True).first()
        if current and current.text == text:
            raise broken("agreement-unchanged", f"this is the text of version {current.version}", "text")
        version = current.version + 1 if current else 1
        event = events.AgreementPublished(
            agreement_id=Agreement.objects.next_id(), document=document, version=version, text=text
        )
        log.append([event], by=by, at=now)
        return version


@checked
def accept_agreement(*, provider: Provider, document: Name, version: Version, by: Actor, now: datetime) -> None:
    """The self-billing agreement runs for 12 months, and accepting it again renews it."""
    is_self_billing, today = document == SELF_BILLING, london_date(now)
    with log.locked(log.MARKET):
        provider = Provider.objects.get(id=provider.id)
        current = standing.agreements_for(provider_id=provider.id).filter(document=document).first()
        if current is None:
            raise Unknown(f"no agreement is published as {quote(document)}")
        refuse_if_any(standing.before_accepting(provider, document))
        if version != current.version:
            raise broken("agreement-version", f"the current version is {current.version}", "version")
        last_date = billing.agreement_last_date(today) if is_self_billing else None
        as_long = agreements_in_force(provider_id=provider.id, today=today).filter(last_date=last_date, reference="")
        if not getattr(current, "accepted_at", None) or (is_self_billing and not as_long.exists()):
            event = events.AgreementAccepted(provider_id=provider.id, agreement_id=current.id, last_date=last_date)
            log.append([event], by=by, at=now)


@checked
def award_contract(*, provider: Provider, details_id: int, by: Actor, now: datetime) -> datetime:
    """Accept the supplier details that staff have seen, and start the standstill. Gives its end."""
    with locked_provider(provider) as provider:
        if provider.status != Status.QUALIFYING:
            raise broken("contract-awarded", "the provider already has its contract")
        refuse_if_any(standing.before_contract(provider))
        waiting = standing.supplier_record(provider_id=provider.id, in_force=False)
        if waiting is None or waiting.id != details_id:
            raise broken(
                "supplier-details", "the supplier details have changed since this page was opened; open it again"
            )
        ends_at = cycles.standstill_ends_at(now, days=queries.parameters().standstill_days)
        accepted = events.SupplierDetailsDecided(provider_id=provider.id, details_id=details_id, is_accepted=True)
        awarded = events.ContractAwarded(provider_id=provider.id, standstill_ends_at=ends_at)
        number = vat.stored_number(waiting.vat_number)
        # One that came in a book has a number already. What it accepted in qualifying goes with these details.
        changes = (
            vat.number_change(provider, number, None, reason="Given in qualifying", keeps_acceptances=True, now=now)
            if provider.vat_number and not is_same_vat_number(provider.vat_number, number)
            else []
        )
        log.append([accepted, *changes, awarded], by=by, at=now)
        return ends_at


_MAY_BECOME = {
    Status.SUSPENDED: {Status.CONTRACTED},
    Status.CONTRACTED: {Status.SUSPENDED},
    Status.TERMINATED: {Status.QUALIFYING, Status.CONTRACTED, Status.SUSPENDED},
}


@checked
def change_status(*, provider: Provider, status: Provider.Status, reason: Reason, by: Actor, now: datetime) -> None:
    """Suspend, reinstate or terminate. Awards already made still settle, and the provider can still read its data."""
    with locked_provider(provider) as provider:
        if provider.status not in _MAY_BECOME.get(status, ()):
            raise broken("provider-status", f"a provider that is {provider.status} cannot become {status}")
        event = events.ProviderStatusChanged(provider_id=provider.id, status=status.value, reason=reason)
        log.append([event], by=by, at=now)
