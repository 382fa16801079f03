"""Single sign-on for staff, by OpenID Connect. docs/server/sign-on.md gives the rules."""
