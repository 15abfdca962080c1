"""Which proxy a web address goes through. httpx misreads address ranges in NO_PROXY, so this decides."""

import re
from contextlib import suppress
from ipaddress import ip_address, ip_network
from urllib.request import getproxies

_ALWAYS_DIRECT = ("localhost", "127.0.0.0/8", "::1")
_WITH_PORT = re.compile(r"(\[.*\]|[^:]*):(\d{1,5})")


def for_address(scheme: str, host: str, port: int | None) -> str | None:
    named = getproxies()
    proxy = named.get(scheme) or named.get("all")
    exceptions = [*_ALWAYS_DIRECT, *named.get("no", "").lower().replace(",", " ").split()]
    port = port or (443 if scheme == "https" else 80)
    if not proxy or any(_covers(each, scheme, host.rstrip("."), port) for each in exceptions):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _covers(exception: str, scheme: str, host: str, port: int) -> bool:
    only_scheme, _, place = exception.rpartition("://")
    place = place.rstrip("/")
    if (with_port := _WITH_PORT.fullmatch(place)) and int(with_port[2]) == port:
        place = with_port[1]
    if only_scheme not in ("", "all", scheme):
        return False
    try:
        address = ip_address(host.removeprefix("::ffff:"))
    except ValueError:
        return place == "*" or f".{host}".endswith(f".{place.lstrip('*').strip('.')}")
    with suppress(ValueError):
        return address in ip_network(place.replace("[", "").replace("]", ""), strict=False)
    return place == "*"
