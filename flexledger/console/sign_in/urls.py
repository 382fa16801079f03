from django.urls import path

from flexledger.console.sign_in import sign_on, views

app_name = "access"
urlpatterns = [
    path("login/", views.sign_in),  # In place of Django's, at the address that `admin:login` names.
    path("login/company/", sign_on.start, name="sign-on"),
    path("login/company/done/", sign_on.finish, name="signed-on"),
    path("welcome/<str:token>/company/", sign_on.start_from_link, name="welcome-sign-on"),
    path("code/", views.code, name="code"),
    path("authenticator/", views.enrol, name="enrol"),
    path("welcome/<str:token>/", views.welcome, name="welcome"),
]
