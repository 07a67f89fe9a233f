"""Who may reach the dashboard. It can move motors, and any page in the same browser can send it requests."""

import hashlib
import hmac
import ipaddress
import os
import socket

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from stirwell.api import InputError, read_text
from stirwell.config import WebSettings
from stirwell.web.pages import render

_TOKEN_VARIABLE = "STIRWELL_WEB_TOKEN"
_SHORTEST_TOKEN = 16
_PUBLIC = "/static/style.css"
# plotly writes its styles into the page.
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; form-action 'self'"


def read_token(settings: WebSettings) -> str | None:
    """The dashboard's token, from its file or the environment. Only a dashboard on loopback may go without."""
    try:
        text = read_text(settings.token_file) if settings.token_file else os.environ.get(_TOKEN_VARIABLE, "")
    except InputError as error:
        raise InputError(f"web.token_file: {error}") from None
    token = text.strip()
    uses_token = bool(token or settings.token_file) or not _is_loopback(settings.host)
    if uses_token and len(token) < _SHORTEST_TOKEN:
        raise InputError(
            f"the dashboard on {settings.host} needs a token of at least {_SHORTEST_TOKEN} characters. "
            f"Put one in the file web.token_file, or in {_TOKEN_VARIABLE}."
        )
    return token or None


def guard(settings: WebSettings, token: str | None) -> Middleware:
    """A middleware that admits only requests from the dashboard's own site, and only with the token if there is one."""
    on_network = not _is_loopback(settings.host)
    host_names = ["localhost", *settings.names]
    if on_network:
        host_names += [settings.host, socket.gethostname(), f"{socket.gethostname()}.local"]
    names = {name.lower() for name in host_names}
    session = _digest(f"session {token}")  # the cookie is not the token, which thus never lies in a browser's store

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        _require_own_site(request, names, any_address=on_network)
        cookie = f"stirwell-{session[:8]}"  # cookies do not tell ports apart
        if not token or request.path == _PUBLIC or _same(request.cookies.get(cookie, ""), session):
            return await handler(request)
        if _same(request.headers.get("Authorization", ""), f"Bearer {token}"):
            return await handler(request)
        if request.method == "POST" and _same(str((await request.post()).get("token", "")).strip(), token):
            response = web.Response(status=303, headers={"Location": "/"})
            response.set_cookie(cookie, session, httponly=True, samesite="Strict")
            return response
        page = render("login.html", refused=request.method == "POST")
        return web.Response(status=401, text=page, content_type="text/html")

    return middleware


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.setdefault("Content-Security-Policy", f"{_POLICY}; frame-ancestors 'none'")
    response.headers.update({"X-Content-Type-Options": "nosniff", "Referrer-Policy": "same-origin"})
    response.headers.setdefault("Cache-Control", "no-cache")


def _require_own_site(request: web.Request, names: set[str], any_address: bool) -> None:
    """Refuse a request from another site, or under an unknown host name.

    A stranger's name can be made to point here (DNS rebinding). A bare address cannot.
    """
    host = request.headers.get("Host", "").lower()
    name = host.partition("]")[0].lstrip("[") if host.startswith("[") else host.partition(":")[0]
    is_allowed_address = _address(name) is not None if any_address else _is_loopback(name)
    if name not in names and not is_allowed_address:
        raise web.HTTPForbidden(text="The dashboard does not know this host name. Add it to web.names.")
    following_a_link = request.path == "/" and request.headers.get("Sec-Fetch-Mode") == "navigate"
    other_site = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and not following_a_link
    origin = request.headers.get("Origin", f"http://{host}").lower().partition("://")[2]
    if other_site or origin != host:
        raise web.HTTPForbidden(text="The dashboard takes no requests from other sites.")


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _is_loopback(name: str) -> bool:
    return name == "localhost" or bool((address := _address(name)) and address.is_loopback)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def _same(given: str, secret: str) -> bool:
    """Compare in a time that tells nothing of the secret."""
    return hmac.compare_digest(_digest(given), _digest(secret))
