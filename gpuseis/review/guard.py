"""Keep the server to the person who started it: a token in every path, and no other host name or origin."""

import secrets
from collections.abc import Callable, Iterable
from typing import Any

from werkzeug.wrappers import Request, Response

HOSTS = ("127.0.0.1", "localhost")  # on any port, as a tunnel may have its own
HEADERS = [
    ("Content-Security-Policy", "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'"),
    ("Cross-Origin-Resource-Policy", "same-origin"),
    ("Referrer-Policy", "same-origin"),
    ("X-Content-Type-Options", "nosniff"),
]
App = Callable[[dict[str, Any], Any], Iterable[bytes]]


def guarded(app: App, token: str) -> App:
    """Wrap the app to refuse requests whose path lacks the token. A cookie would go to every other local port too."""

    def serve(environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        def start(status: str, headers: list[tuple[str, str]], *error: Any) -> Any:
            return start_response(status, headers + HEADERS, *error)

        given, slash, remainder = environ.get("PATH_INFO", "").removeprefix("/").partition("/")
        if refusal := _refusal(Request(environ), secrets.compare_digest(given.encode(), token.encode())):
            return Response(f"Refused: {refusal}.\n", 403, mimetype="text/plain")(environ, start)
        return app({**environ, "SCRIPT_NAME": f"/{token}", "PATH_INFO": slash + remainder}, start)

    return serve


def _refusal(request: Request, has_token: bool) -> str:
    name, _, port = (host := request.headers.get("Host", "").lower()).partition(":")
    if name not in HOSTS or not (port or "0").isdigit():
        return f"this server answers only to {' and '.join(HOSTS)}"
    if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
        return "the request came from another site"
    return "" if has_token else "open the whole address that `gpuseis review` printed"
