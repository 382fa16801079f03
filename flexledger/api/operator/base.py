"""The base of every route for the operator's own systems."""

from typing import Any

from drf_spectacular.extensions import OpenApiAuthenticationExtension
from drf_spectacular.openapi import AutoSchema
from rest_framework import exceptions, permissions
from rest_framework.request import Request

from flexledger.api.base import RouteView
from flexledger.api.openapi.routes import RouteSchema
from flexledger.core.errors import AccessUnchecked
from flexledger.dispatch.models import OperatorKey
from flexledger.eventlog import restores
from flexledger.eventlog.actors import Actor
from flexledger.web.authentication import KeyAuthentication, operator_key_in_force

_KEEP_DISPATCH_GOING = ("dispatch.", "curtailment.")


class OperatorKeyAuthentication(KeyAuthentication):
    def holder(self, key: str) -> tuple[Any, Actor] | None:
        stored = operator_key_in_force(key)
        return (stored.staff, Actor(f"operator-key:{stored.prefix}")) if stored else None


class OperatorKeyScheme(OpenApiAuthenticationExtension):  # type: ignore[no-untyped-call]
    target_class = OperatorKeyAuthentication
    name = "operatorKey"

    def get_security_definition(self, auto_schema: AutoSchema) -> dict[str, str]:
        return {"type": "http", "scheme": "bearer", "description": "A key issued to a member of the operator's staff."}


def _is_in_doubt(by: Actor) -> bool:
    return restores.is_in_doubt(OperatorKey.objects.get(prefix=by.name.partition(":")[2]).issued_at)


class MayDispatch(permissions.BasePermission):
    def has_permission(self, request: Request, view: Any) -> bool:
        needed = view.permission_for(request.method)
        if not request.user.has_perm(needed):
            raise exceptions.PermissionDenied(f"the key's holder lacks the permission {needed}")
        if not needed.startswith(_KEEP_DISPATCH_GOING) and _is_in_doubt(view.actor):
            raise AccessUnchecked(
                "the portal was restored from a backup, so this key can only dispatch and curtail until access has "
                "been checked with check_access"
            )
        return True


class OperatorSchema(RouteSchema):
    more_errors = (401, 403)

    def get_tags(self) -> list[str]:
        return ["operator"]

    def needs(self) -> tuple[str, dict[str, Any]]:
        needed = self.view.permission_for(self.method)
        return f"Needs an operator key whose holder has the permission `{needed}`.", {"x-scopes": [needed]}


class OperatorView(RouteView):
    authentication_classes = [OperatorKeyAuthentication]
    permission_classes = [MayDispatch]
    schema = OperatorSchema()
    permission = "dispatch.change_instruction"
    view_permission = "dispatch.view_instruction"

    def permission_for(self, method: str) -> str:
        return self.view_permission if method in permissions.SAFE_METHODS else self.permission
