from flexledger.settlement.projections import billing, oversight, statements
