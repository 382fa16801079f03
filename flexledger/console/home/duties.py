from typing import Any

from flexledger.access.roles import AUDITOR


class Duties:
    """People are shown the work that they can do. Someone who can only look is shown all that they can see."""

    def __init__(self, user: Any) -> None:
        self._user = user
        self._only_looks = all(map(AUDITOR.allows, user.get_all_permissions()))

    def include(self, model: str, *actions: str) -> bool:
        may = self._user.has_perm
        return may(model.replace(".", ".view_")) and (self._only_looks or any(map(may, actions)))
