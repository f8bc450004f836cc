# One image for both daemons and every command. See docs/deployment.md.
FROM python:3.13-bookworm AS build
WORKDIR /src
COPY pyproject.toml setup.py README.md ./
COPY flowmon ./flowmon
RUN python -m venv /opt/flowmon \
    && /opt/flowmon/bin/pip install --no-cache-dir ".[postgresql,s3]"

FROM python:3.13-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin flowmon \
    && install -d -o flowmon -g flowmon -m 0700 /var/lib/flowmon
COPY --from=build /opt/flowmon /opt/flowmon
# For an agent, set HEALTH_URL to http://127.0.0.1:8471/healthz.
ENV PATH=/opt/flowmon/bin:$PATH \
    FLOWMON_STATE_DIR=/var/lib/flowmon \
    HEALTH_URL=http://127.0.0.1:8470/healthz
USER 10001:10001
VOLUME /var/lib/flowmon
EXPOSE 8470/tcp 8471/tcp 2055/udp 4739/udp 4739/tcp 6343/udp
# The check ignores http_proxy: a proxy cannot reach this container's loopback.
HEALTHCHECK --interval=30s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import os, urllib.request as r; r.build_opener(r.ProxyHandler({})).open(os.environ['HEALTH_URL'], timeout=4)"]
ENTRYPOINT ["flowmon"]
# The collector refuses this address until it has tokens.
CMD ["collector", "--listen", "0.0.0.0:8470"]
