"""Who may use the web server, and what its pages may do in a browser."""

import hashlib
import hmac

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from meshtune_controller.monitor.access import is_loopback

_COOKIE = "meshtune"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}
_NO_TOKEN = "a token is needed: open /?token=TOKEN in a browser, or set MESHTUNE_TOKEN for commands"


def guard(token: str | None) -> Middleware:
    """With no token, the server must be listening on loopback alone."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if token:
            _check_token(request, token)
        elif not is_loopback(_host(request)):
            # Any web site can point a name of its own at 127.0.0.1.
            raise web.HTTPForbidden(text="with no token, use 127.0.0.1 or localhost")
        # Another site's page cannot send this type without a permission that we never give.
        if request.method == "POST" and request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="send application/json")
        return await handler(request)

    return check


async def add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)


def _host(request: web.Request) -> str:
    try:
        return request.url.host or ""
    except ValueError:
        return ""


def _check_token(request: web.Request, token: str) -> None:
    # A cookie cannot hold every character that a token can.
    session = hashlib.sha256(token.encode()).hexdigest()
    if request.path == "/" and _same(request.query.get("token", ""), token):
        # The token leaves the address bar, and so the screen and any bookmark.
        onward = web.HTTPSeeOther("./")
        onward.set_cookie(_COOKIE, session, httponly=True, samesite="Lax", secure=request.secure)
        raise onward
    bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
    if not _same(bearer, token) and not _same(request.cookies.get(_COOKIE, ""), session):
        raise web.HTTPUnauthorized(text=_NO_TOKEN, headers={"WWW-Authenticate": "Bearer"})


def _same(offered: str, secret: str) -> bool:
    return hmac.compare_digest(offered.encode(errors="replace"), secret.encode())
