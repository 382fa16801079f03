"""What an operator watches: health, metrics and logs. docs/server/monitoring.md describes them."""
