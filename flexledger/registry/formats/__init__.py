"""The lists in which assets, zones and postcodes come and go. docs/formats/lists.md describes them."""
