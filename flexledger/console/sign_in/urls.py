from django.urls import path

from flexledger.console.sign_in import views

app_name = "access"
urlpatterns = [
    path("login/", views.sign_in),  # In place of Django's, at the address that `admin:login` names.
    path("code/", views.code, name="code"),
    path("authenticator/", views.enrol, name="enrol"),
    path("welcome/<str:token>/", views.welcome, name="welcome"),
]
