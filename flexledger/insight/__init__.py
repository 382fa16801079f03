"""How the market is doing: spend, budgets, need, prices and reliability."""
