"""Serve the review pages of one archive on this machine."""

import logging
import os
import secrets
import sys
import threading
import webbrowser

from waitress import create_server

from gpuseis.errors import InputError
from gpuseis.files import Location, describe
from gpuseis.notice import Say
from gpuseis.review.app import MAX_REQUEST_BYTES, make_app
from gpuseis.review.archive_session import ArchiveSession
from gpuseis.review.guard import guarded

THREADS = 12  # a browser opens six connections, and a reading must not hold up the tiles


def serve(archive: Location, port: int, browser: bool, say: Say) -> None:
    """Serve the review page until Ctrl-C. Port 0 takes any that is free."""
    archive_session, token = ArchiveSession(archive), secrets.token_hex(20)
    logging.getLogger("waitress").setLevel(logging.ERROR)
    limits = {"threads": THREADS, "max_request_body_size": 2 * MAX_REQUEST_BYTES}
    try:
        server = create_server(guarded(make_app(archive_session), token), host="127.0.0.1", port=port, **limits)
    except OSError as error:
        raise InputError(
            f"cannot listen on port {port}: {describe(error)}; choose another, or leave --port out"
        ) from None
    port = server.effective_port
    address = f"http://127.0.0.1:{port}/{token}/"
    say(f"Review {archive_session.store.url} at\n\n    {address}\n")
    say(f"From another machine, first: ssh -N -L {port}:127.0.0.1:{port} THIS_MACHINE")
    say("Hints are kept as you give them. Ctrl-C stops the server.")
    if browser and _has_screen():
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    server.run()
    if archive_session.waiting:
        say(
            f"{len(archive_session.waiting)} sheets were waiting to be saved; "
            "the next `gpuseis run` applies their hints."
        )


def _has_screen() -> bool:
    """Whether there is a display. Without one, a text browser would take the terminal over."""
    return sys.platform in ("darwin", "win32") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
