from support.fleet import clock, database, postgres, store  # noqa: F401
