from flexledger.settlement.projections import billing, finance, oversight, statements
