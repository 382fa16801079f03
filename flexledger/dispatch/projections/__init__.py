from flexledger.dispatch.projections import availability, instructions, signals
