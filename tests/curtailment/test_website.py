from flexledger.registry.provider_roles import Role
from tests.website.forms import press, words
from tests.website.signing_in import client_for

PAGE = "/provider/connections/west/"


def test_an_order_placed_on_the_website_is_cleared_until_it_is_withdrawn(connected):
    trader = client_for(connected.west.record.id, Role.TRADING)
    assert trader.get("/provider/connections/north/").status_code == 404
    wrong = press(trader.get(f"{PAGE}order/"), "Continue", offer_kw="4,000")
    assert "Power offered, in kW: Needs an offer price" in words(wrong)
    assert "Bid price" not in words(wrong)
    summary = press(wrong, "Continue", offer_price="£20")
    assert "4,000 kW at £20.00/MWh" in words(summary)
    assert connected.west.get("connections/west/orders/")["results"] == []
    press(summary, "Send this order")
    window = press(trader.get(f"{PAGE}order/"), "Continue", offer_price="40", start="1pm", end="13:15")
    assert "Applies Tue 7 Apr 2026, 13:00–13:15" in words(window)
    press(window, "Send this order")
    connected.relieve(start="12:00")
    assert "You now have no standing order" in words(press(trader.get(f"{PAGE}withdraw/"), "Withdraw it"))
    connected.relieve(start="12:30")
    connected.relieve(start="13:00")
    cleared = words(trader.get(PAGE))
    assert "12:00–12:15 6,000 kW 2,000 kW 0 kW 4,000 kW at £20.00/MWh 0 kW £20.00 £0.00" in cleared
    assert "13:00–13:15 6,000 kW 2,000 kW 0 kW 4,000 kW at £40.00/MWh 0 kW £40.00" in cleared
    assert "12:30–" not in cleared


def test_opting_out_of_reinforcement_leaves_its_cost_to_the_others(offered):
    offered.relieve()
    offered.at("13:00")
    plan = {"cost_pence": "100", "years": 3, "rate_percent": "10", "expected_date": "2028-04-01"}
    offered.staff.insist(offered.constraint, "reinforce", **plan)
    form = client_for(offered.south.record.id).get("/provider/connections/south/reinforcement/")
    assert "Your share £37.50" in words(form)  # By their prices, 60 to North's 100.
    assert "Your share None: you have opted out" in words(press(form, "Save", answer="out"))
    assert offered.north.get("connections/north/reinforcement/")["your_share"] == "100.00"
