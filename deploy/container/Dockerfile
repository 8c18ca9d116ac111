# From the top of the checkout: docker build -f deploy/container/Dockerfile -t NAME .
FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/gateway \
    && /opt/gateway/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.11-slim
RUN groupadd --gid 10001 gateway \
    && useradd --uid 10001 --gid gateway --home-dir /var/lib/gateway gateway \
    && install -d -m 700 -o gateway -g gateway /var/lib/gateway
COPY --from=build /opt/gateway /opt/gateway
ENV PATH=/opt/gateway/bin:$PATH
USER 10001:10001
WORKDIR /var/lib/gateway
VOLUME /var/lib/gateway
EXPOSE 5020 4840 8080
# Docker has one probe for both questions, and `up --wait` takes healthy for ready.
HEALTHCHECK --start-period=3m \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8080); raise SystemExit(any(c.request('GET', p) or c.getresponse().read().strip() != b'ok' for p in ('/readyz', '/healthz')))"]
ENTRYPOINT ["gateway"]
CMD ["run", "/etc/gateway/site.yaml", "--log-json"]
