# From the root of the checkout: docker build -f deploy/Dockerfile -t sqc .
FROM python:3.11-slim AS build
COPY . /src
RUN python -m venv /opt/sqc && /opt/sqc/bin/pip install --no-cache-dir \
    --constraint /src/deploy/constraints.txt "/src[postgres]"

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --home-dir /var/lib/sqc --create-home --shell /usr/sbin/nologin sqc
COPY --from=build /opt/sqc /opt/sqc
ENV PATH=/opt/sqc/bin:$PATH SQC_CONFIG=/etc/sqc/sqc.toml SQC_LISTEN=0.0.0.0:8080
USER 10001:10001
WORKDIR /var/lib/sqc
VOLUME /var/lib/sqc
EXPOSE 8080
# This needs [web] in the settings, on port 8080.
HEALTHCHECK --interval=30s --timeout=15s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8080, timeout=10); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["sqc"]
CMD ["run"]
