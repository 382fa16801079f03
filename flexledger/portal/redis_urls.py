"""Celery and redis-py read TLS options from the same address, but have different defaults and spellings."""

from urllib.parse import parse_qsl, urlencode, urlsplit


def with_tls_checks(url: str) -> str:
    """Left to itself, or given an option that it does not know, Celery would accept any certificate."""
    parts = urlsplit(url)
    if parts.scheme != "rediss":
        return url
    options = dict(parse_qsl(parts.query))
    is_waived = options.get("ssl_cert_reqs", "").lower() in ("none", "cert_none")
    takes_any_name = is_waived or options.get("ssl_check_hostname", "").lower() == "false"
    options["ssl_cert_reqs"] = "none" if is_waived else "required"
    options["ssl_check_hostname"] = "false" if takes_any_name else "true"
    return parts._replace(query=urlencode(options)).geturl()


def waives_tls_checks(url: str) -> bool:
    return ("ssl_check_hostname", "false") in parse_qsl(urlsplit(with_tls_checks(url)).query)
