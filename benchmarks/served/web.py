"""The portal's own commands, with the benchmark's routes."""

from flexledger.portal import cli, settings

if __name__ == "__main__":
    settings.ROOT_URLCONF = "benchmarks.served.routes"
    cli.main()
