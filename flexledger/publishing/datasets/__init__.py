"""The open data. Each dataset lists its columns, and nothing that is not listed is ever written."""

from flexledger.publishing.datasets import dispatches, opportunities, results

DATASETS = {each.name: each for each in (opportunities.DATASET, results.DATASET, dispatches.DATASET)}
