"""Every calculation, as pure functions: no Django, no database and no clock."""
