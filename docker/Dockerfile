# Build from the repository's root: docker build -f docker/Dockerfile -t hessmpc .
FROM python:3.11-slim-bookworm AS build
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        build-essential pkg-config coinor-libipopt-dev liblapack-dev libblas-dev
COPY . /src
RUN python -m venv /opt/hessmpc \
    && /opt/hessmpc/bin/pip install --no-cache-dir "/src[devices,nlp]"

FROM python:3.11-slim-bookworm
RUN apt-get update \
    && apt-get install -y --no-install-recommends coinor-libipopt1v5 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 10001 hessmpc
COPY --from=build /opt/hessmpc /opt/hessmpc
ENV PATH=/opt/hessmpc/bin:$PATH
USER 10001
WORKDIR /home/hessmpc
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000, timeout=3); c.request('GET', '/health'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["hessmpc"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]
