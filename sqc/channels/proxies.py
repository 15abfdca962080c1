"""Which proxy a web address goes through. httpx misreads address ranges in NO_PROXY, so this decides."""

from contextlib import suppress
from ipaddress import ip_address, ip_network
from urllib.request import getproxies, proxy_bypass_environment  # type: ignore[attr-defined]


def for_address(scheme: str, host: str, port: int | None) -> str | None:
    named = getproxies()
    proxy = named.get(scheme) or named.get("all")
    exceptions = [each.strip() for each in named.get("no", "").split(",")]
    if not proxy or "*" in exceptions or host.rstrip(".").rpartition(".")[2] == "localhost":
        return None
    if any(_is_within(host, network) for network in ["127.0.0.0/8", "::1", *exceptions]):
        return None
    if proxy_bypass_environment(f"{host}:{port or (443 if scheme == 'https' else 80)}", named):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _is_within(host: str, network: str) -> bool:
    with suppress(ValueError):
        bare = network.replace("[", "").replace("]", "")
        return ip_address(host.removeprefix("::ffff:")) in ip_network(bare, strict=False)
    return False
