"""What a worker imports and works out on first use. The fault run does it once, before it forks them."""

import pkgutil
from importlib import import_module

import sqc
from sqc import stats

for module in pkgutil.walk_packages(sqc.__path__, "sqc."):
    if not module.name.startswith(("sqc.web", "sqc.__main__")):
        import_module(module.name)
for name in ("httpx", "psycopg", "pyarrow.csv", "sqlalchemy.dialects.postgresql.psycopg"):
    import_module(name)
stats.sequential_rule(0.02, 1_000_000).first_stop([1] * 20)
