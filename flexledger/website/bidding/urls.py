from django.urls import path

from flexledger.website.base.navigation import Section
from flexledger.website.bidding import (
    auctions,
    awards,
    bids,
    connections,
    markets,
    orders,
    responses,
    sheets,
    standing,
    trades,
    weeks,
)

_TRADE = "trades/<str:trade>/"
_STANDING = "auctions/<str:market>/standing/"
_DAY = "auctions/<str:market>/<str:day>/"
_WEEK = "awards/<str:ref>/weeks/<str:monday>/"

_PAGES = [
    ("trades", "trades/", trades.TradeList),
    ("trade", _TRADE, trades.TradePage),
    ("respond", f"{_TRADE}bid/", responses.Respond),
    ("response", f"{_TRADE}bids/<str:ref>/", responses.ResponsePage),
    ("change-response", f"{_TRADE}bids/<str:ref>/change/", responses.Respond),
    ("withdraw-response", f"{_TRADE}bids/<str:ref>/withdraw/", responses.WithdrawResponse),
    ("auctions", "auctions/", markets.AuctionList),
    ("market", "auctions/<str:market>/", markets.MarketPage),
    ("standing-bids", _STANDING, standing.StandingBidList),
    ("place-standing-bid", f"{_STANDING}zones/<str:zone>/bid/", standing.PlaceStandingBid),
    ("standing-bid", f"{_STANDING}bids/<str:ref>/", standing.StandingBidPage),
    ("change-standing-bid", f"{_STANDING}bids/<str:ref>/change/", standing.PlaceStandingBid),
    ("withdraw-standing-bid", f"{_STANDING}bids/<str:ref>/withdraw/", standing.WithdrawStandingBids),
    ("withdraw-standing-bids", f"{_STANDING}withdraw/", standing.WithdrawStandingBids),
    ("standing-sheet", f"{_STANDING}sheet/", sheets.StandingSheet),
    ("standing-template", f"{_STANDING}sheet.<str:kind>", sheets.StandingTemplate),
    ("auction", _DAY, auctions.AuctionPage),
    ("auction-zone", f"{_DAY}zones/<str:zone>/", auctions.AuctionZone),
    ("place-bid", f"{_DAY}zones/<str:zone>/bid/", bids.PlaceBid),
    ("bid", f"{_DAY}bids/<str:ref>/", bids.BidPage),
    ("change-bid", f"{_DAY}bids/<str:ref>/change/", bids.PlaceBid),
    ("withdraw-bid", f"{_DAY}bids/<str:ref>/withdraw/", bids.WithdrawBids),
    ("withdraw-bids", f"{_DAY}withdraw/", bids.WithdrawBids),
    ("bid-sheet", f"{_DAY}sheet/", sheets.DaySheet),
    ("bid-template", f"{_DAY}sheet.<str:kind>", sheets.DayTemplate),
    ("awards", "awards/", awards.AwardList),
    ("award", "awards/<str:ref>/", awards.AwardPage),
    ("declarations", "declarations/", weeks.DeclarationList),
    ("declare-standing", "awards/<str:ref>/declare/", weeks.Declare),
    ("week", _WEEK, weeks.WeekPage),
    ("declare", f"{_WEEK}declare/", weeks.Declare),
    ("week-price", f"{_WEEK}price/", weeks.WeekPrice),
    ("connections", "connections/", connections.ConnectionList),
    ("connection", "connections/<str:ref>/", connections.ConnectionPage),
    ("order", "connections/<str:ref>/order/", orders.PlaceOrder),
    ("withdraw-order", "connections/<str:ref>/withdraw/", orders.WithdrawOrder),
    ("reinforcement", "connections/<str:ref>/reinforcement/", orders.Reinforcement),
]

SECTION = Section(
    "Bidding",
    order=20,
    tabs=[
        ("Trades", "trades"),
        ("Auctions", "auctions"),
        ("Awards", "awards"),
        ("Weekly declarations", "declarations"),
        ("Curtailment", "connections"),
    ],
    routes=[path(route, page.as_view(), name=name) for name, route, page in _PAGES],
)
