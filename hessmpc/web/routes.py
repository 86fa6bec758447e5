"""The page's routes. The service guards all under /ui/ with its key and its limit on size."""

from pathlib import Path

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import FileResponse, JSONResponse, Response

from hessmpc.report.page import ASSETS, plotly_script
from hessmpc.web.form import describe_form
from hessmpc.web.jobs import JobResponse, Slots
from hessmpc.web.limits import MAX_READINGS, MAX_SIMULATIONS
from hessmpc_plant.devices.parameters import Plant
from hessmpc_service.guard import PAGE_HEADERS

STATIC = Path(__file__).with_name("static")
MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


def router(plant: Plant) -> APIRouter:
    """The page at `/`, which offers `plant` beside the four kinds of site."""
    routes = APIRouter(include_in_schema=False)
    assets = [*STATIC.iterdir(), ASSETS / "report.css", ASSETS / "plots.js", plotly_script()]
    files = {path.name: path for path in assets if path.suffix in MEDIA_TYPES}
    readings = Slots(MAX_READINGS, "the server is reading other files; try again in a moment")
    simulations = Slots(
        MAX_SIMULATIONS, "the server is busy with other simulations; try again soon"
    )

    @routes.get("/")
    async def page() -> Response:
        return await static("index.html")

    @routes.get("/static/{name}")
    async def static(name: str) -> Response:
        if name not in files:
            raise HTTPException(404, "there is no such file")
        path = files[name]
        return FileResponse(path, headers=PAGE_HEADERS, media_type=MEDIA_TYPES[path.suffix])

    @routes.get("/ui/form")
    async def form() -> Response:
        return JSONResponse(describe_form(plant))

    @routes.post("/ui/read")
    async def read(request: Request) -> Response:
        _require_json(request)
        return JobResponse("read", plant, readings)

    @routes.post("/ui/run")
    async def run(request: Request) -> Response:
        _require_json(request)
        return JobResponse("run", plant, simulations)

    @routes.post("/ui/propose")
    async def propose(request: Request) -> Response:
        _require_json(request)
        return JobResponse("propose", plant, readings)

    @routes.post("/ui/size")
    async def size(request: Request) -> Response:
        _require_json(request)
        return JobResponse("size", plant, simulations)

    return routes


def _require_json(request: Request) -> None:
    # A browser lets no other site send this type unasked, so no other site can start a job.
    if request.headers.get("content-type", "").partition(";")[0].strip() != "application/json":
        raise HTTPException(415, "send the header Content-Type: application/json")
