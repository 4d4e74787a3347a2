FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY schemas schemas
COPY src src
RUN python -m venv /opt/d1-mn \
    && /opt/d1-mn/bin/pip install --no-cache-dir --constraint constraints.txt '.[postgres,s3]'

FROM python:3.11-slim
COPY --from=build /opt/d1-mn /opt/d1-mn
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /data --shell /usr/sbin/nologin d1-mn \
    && install --directory --owner d1-mn --group d1-mn --mode 0700 /data
ENV PATH=/opt/d1-mn/bin:$PATH D1MN_DATA_DIR=/data D1MN_HOST=0.0.0.0 D1MN_PORT=8000
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['D1MN_PORT']), timeout=8); c.request('GET', '/health'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["d1-mn"]
CMD ["serve"]
