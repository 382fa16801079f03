from flexledger.registry.queries.assets import zones_by_postcode
from flexledger.registry.queries.holidays import bank_holidays
from flexledger.registry.queries.providers import parameters, provider, provider_ids, users_of
from flexledger.registry.queries.units import units_by_ref, units_of
