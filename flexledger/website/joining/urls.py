from django.urls import path

from flexledger.website.base.navigation import Section
from flexledger.website.joining import agreements, channel, questionnaire, sandbox, suppliers, tasks

_AWARD = "channel/awards/<str:ref>/"

SECTION = Section(
    "Set-up",
    order=60,
    tabs=[
        ("Tasks", "qualification"),
        ("Agreements", "agreements"),
        ("Bank details", "supplier-details"),
        ("Signals", "channel"),
        ("Sandbox", "sandbox"),
    ],
    routes=[
        path("qualification/", tasks.Qualification.as_view(), name="qualification"),
        path("qualification/company/", questionnaire.Company.as_view(), name="company-details"),
        path("qualification/questionnaire/", questionnaire.Questionnaire.as_view(), name="questionnaire"),
        path("qualification/answers/", questionnaire.AnswerQuestionnaire.as_view(), name="answer-questionnaire"),
        path("qualification/api/", questionnaire.CommitToApi.as_view(), name="commit-to-api"),
        path("agreements/", agreements.Agreements.as_view(), name="agreements"),
        path("agreements/<slug:document>/", agreements.ReadAgreement.as_view(), name="agreement"),
        path("bank-details/", suppliers.SupplierDetails.as_view(), name="supplier-details"),
        path("bank-details/change/", suppliers.ChangeSupplierDetails.as_view(), name="change-supplier-details"),
        path("channel/", channel.ShowChannel.as_view(), name="channel"),
        path("channel/email/", channel.ByEmail.as_view(), name="channel-email"),
        path("channel/website/", channel.ByPolling.as_view(), name="channel-poll"),
        path("channel/webhook/", channel.ByWebhook.as_view(), name="channel-webhook"),
        path("channel/awards/", channel.ChooseAward.as_view(), name="channel-awards"),
        path(_AWARD, channel.ShowAwardChannel.as_view(), name="award-channel"),
        path(f"{_AWARD}email/", channel.ByEmail.as_view(), name="award-channel-email"),
        path(f"{_AWARD}website/", channel.ByPolling.as_view(), name="award-channel-poll"),
        path(f"{_AWARD}webhook/", channel.ByWebhook.as_view(), name="award-channel-webhook"),
        path(f"{_AWARD}usual/", channel.RemoveAwardChannel.as_view(), name="award-channel-usual"),
        path("sandbox/", sandbox.Sandbox.as_view(), name="sandbox"),
        path("sandbox/send/", sandbox.SendTest.as_view(), name="send-test"),
        path("sandbox/<int:id>/", sandbox.ShowTest.as_view(), name="test"),
        path("sandbox/<int:id>/stop/", sandbox.StopTest.as_view(), name="stop-test"),
    ],
)
