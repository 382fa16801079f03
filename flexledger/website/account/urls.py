from django.urls import path

from flexledger.website.account import keys, links, own, people, signing_in
from flexledger.website.base.navigation import Section

SECTION = Section(
    "Account",
    order=70,
    tabs=[("Your sign-in", "you"), ("People", "people"), ("API keys", "keys")],
    routes=[
        path("sign-in/", signing_in.SignIn.as_view(), name="sign-in"),
        path("sign-in/company/", signing_in.ChooseCompany.as_view(), name="company"),
        path("sign-in/code/", signing_in.GiveCode.as_view(), name="code"),
        path("sign-in/authenticator/", signing_in.SetUpAuthenticator.as_view(), name="set-up-authenticator"),
        path("sign-in/forgotten/", links.ForgottenPassword.as_view(), name="forgotten-password"),
        path("sign-in/new-password/<slug:token>/", links.NewPassword.as_view(), name="new-password"),
        path("sign-out/", signing_in.SignOut.as_view(), name="sign-out"),
        path("welcome/<slug:token>/", links.Welcome.as_view(), name="welcome"),
        path("welcome/<slug:token>/key/", links.ClaimKey.as_view(), name="claim-key"),
        path("you/", own.You.as_view(), name="you"),
        path("you/password/", own.ChangePassword.as_view(), name="password"),
        path("you/authenticator/", own.ChangeAuthenticator.as_view(), name="authenticator"),
        path("people/", people.People.as_view(), name="people"),
        path("people/invite/", people.Invite.as_view(), name="invite"),
        path("people/<id:id>/", people.Person.as_view(), name="person"),
        path("people/<id:id>/roles/", people.ChangeRoles.as_view(), name="person-roles"),
        path("people/<id:id>/reset/", people.ResetSignIn.as_view(), name="person-reset"),
        path("people/<id:id>/remove/", people.Remove.as_view(), name="person-remove"),
        path("keys/", keys.Keys.as_view(), name="keys"),
        path("keys/new/", keys.NewKey.as_view(), name="new-key"),
        path("keys/<slug:prefix>/", keys.Key.as_view(), name="key"),
        path("keys/<slug:prefix>/rotate/", keys.RotateKey.as_view(), name="rotate-key"),
        path("keys/<slug:prefix>/revoke/", keys.RevokeKey.as_view(), name="revoke-key"),
    ],
)
