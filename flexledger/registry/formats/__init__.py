"""The lists in which assets, zones and postcodes come and go. docs/assets.md describes them."""
