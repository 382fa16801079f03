"""What an operator watches: health, metrics and logs. docs/deployment.md describes them."""
