"""The REST API, a module for each group of routes. `urls` lists them all."""
