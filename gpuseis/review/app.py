"""The routes. A sheet is named by its id alone, so no request can name a file."""

import gzip
import io
import json
from typing import Any, Literal

from flask import Flask, Response, abort, request, send_file, send_from_directory
from pydantic import BaseModel, ValidationError
from werkzeug.exceptions import HTTPException
from werkzeug.routing import BaseConverter
from xstatic.pkg import leaflet

from gpuseis.archive.hints import first_fault
from gpuseis.archive.reader import Span
from gpuseis.archive.record import Record
from gpuseis.errors import GpuseisError, InputError
from gpuseis.files import describe
from gpuseis.hints import Hint
from gpuseis.review.archive_session import ArchiveSession
from gpuseis.review.download import download
from gpuseis.review.queue import name_of, page_of

MAX_REQUEST_BYTES = 2**21  # far more than any list of hints needs
YEAR_S = 365 * 86_400


class HintChange(BaseModel):
    action: Literal["add", "remove", "undo", "redo"]
    hint: Hint | None = None


class _SheetId(BaseConverter):
    regex = "[0-9a-f]{16}"


def make_app(archive_session: ArchiveSession) -> Flask:
    app = Flask(__name__, static_url_path="")
    app.config.update(MAX_CONTENT_LENGTH=MAX_REQUEST_BYTES)
    app.url_map.converters["id"] = _SheetId
    app.register_error_handler(Exception, _as_message)
    _add_pages(app, archive_session)
    _add_looking(app, archive_session)
    _add_changing(app, archive_session)
    return app


def _as_json(data: Any, status: int = 200) -> Response:
    """A JSON response, compressed if the browser allows, since it may go through a slow tunnel."""
    body, headers = json.dumps(data, separators=(",", ":")).encode(), {"Cache-Control": "no-store"}
    if "gzip" in request.accept_encodings:
        body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
    return Response(body, status, headers, "application/json")


def _as_message(error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return _as_json({"error": error.name.lower()}, error.code or 500)
    if isinstance(error, ValidationError):
        return _as_json({"error": first_fault(error)}, 400)
    if isinstance(error, GpuseisError):
        return _as_json({"error": str(error)}, 400)
    return _as_json({"error": f"unexpected error: {type(error).__name__}: {describe(error)}"}, 500)


def _add_pages(app: Flask, archive_session: ArchiveSession) -> None:
    @app.get("/")
    def queue_page() -> Response:
        return app.send_static_file("queue.html")

    @app.get("/leaflet/<any('leaflet.js', 'leaflet.css'):name>")
    def viewer(name: str) -> Response:
        return send_from_directory(leaflet.BASE_DIR, name)

    @app.get("/queue")
    def queue() -> Response:
        entries = archive_session.queue(fresh="fresh" in request.args)
        found = page_of(entries, request.args.get("words", ""), max(request.args.get("first", 0, int), 0))
        return _as_json({**found, "archive": archive_session.store.url})


def _add_looking(app: Flask, archive_session: ArchiveSession) -> None:
    def record_of(sheet: str) -> Record:
        if (record := archive_session.session(sheet, fresh=False).shown().record) is None:
            raise InputError("this sheet has not been read")
        return record

    @app.get("/sheets/<id:sheet>")
    def state(sheet: str) -> Response:
        session, ids = archive_session.session(sheet), [entry["id"] for entry in archive_session.queue(fresh=False)]
        following = ids[ids.index(sheet) + 1 :] if sheet in ids else []
        about = {"name": name_of(session.row), "source": session.row["source"], "next": next(iter(following), None)}
        return _as_json({**session.state(), **about, "saving": archive_session.saving(sheet)})

    @app.get("/sheets/<id:sheet>/tiles/<int:level>/<int:column>/<int:row>")
    def tile(sheet: str, level: int, column: int, row: int) -> Response:
        pyramid, way = archive_session.session(sheet, fresh=False).pyramid, request.args
        if not (found := pyramid and pyramid.tile(level, column, row, way.get("rotation", 0, int), "mirror" in way)):
            abort(404)
        return Response(found[0], mimetype=found[1], headers={"Cache-Control": f"private, max-age={YEAR_S}"})

    @app.get("/sheets/<id:sheet>/waves/<int:minute>")
    def waves(sheet: str, minute: int) -> Response:
        record, near = record_of(sheet), slice(max(minute - 1, 0), minute + 2)
        parts = {"time_s": record.time_s, "paper_um": record.arrays["paper"], "state": record.state}
        return _as_json({name: values[near].tolist() for name, values in parts.items()})

    @app.get("/sheets/<id:sheet>/export")
    def export(sheet: str) -> Response:
        asked = request.args
        span = Span.of({"start": asked.get("start") or None, "end": asked.get("end") or None})
        options = asked.get("format", "mseed"), asked.get("units", "paper"), "fill_gaps" in asked
        file = download(archive_session.store, record_of(sheet), span, *options)
        return send_file(io.BytesIO(file.data), "application/octet-stream", True, file.name)


def _add_changing(app: Flask, archive_session: ArchiveSession) -> None:
    @app.post("/sheets/<id:sheet>/hints")
    def change(sheet: str) -> Response:
        asked = HintChange.model_validate_json(request.get_data())
        archive_session.session(sheet).change(asked.action, asked.hint)
        return _as_json({})

    @app.route("/sheets/<id:sheet>/save", methods=["GET", "POST"])
    def save(sheet: str) -> Response:
        if request.method == "POST":
            archive_session.save(sheet)
        return _as_json(archive_session.saving(sheet))
