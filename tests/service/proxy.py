"""A reverse proxy on loopback, which serves `target` under a path prefix and nowhere else."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

PREFIX = "/sites/north"


class Proxy(BaseHTTPRequestHandler):
    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        answer = httpx.Response(200, html='<link rel="icon" href="data:,">Another site')
        if self.path.startswith(f"{PREFIX}/"):
            url, headers = self.server.target + self.path.removeprefix(PREFIX), dict(self.headers)
            answer = httpx.request(
                self.command, url, content=body, headers=headers, timeout=120, trust_env=False
            )
        elif self.path != "/":
            answer = httpx.Response(404, text="")
        self.send_response_only(answer.status_code)
        self.send_header("Content-Type", answer.headers["Content-Type"])
        self.end_headers()
        self.wfile.write(answer.content)

    do_GET = do_POST = relay


@contextmanager
def proxy():
    """Set its `target` to a service's URL. At `/` it has a page of its own."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.shutdown()
