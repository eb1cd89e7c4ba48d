# docker build --target cpu  -t rtspd .
# docker build --target cuda -t rtspd:cuda .
# docs/deployment.md has the build arguments, and says how this file is checked.

# pylsl's own liblsl needs glibc 2.35 and x86-64.
FROM debian:bookworm-slim AS base
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        python3 libstdc++6 libgomp1 tini \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-log-init --home-dir /data rtspd \
    && install -d -o rtspd -g rtspd /data /var/cache/rtspd
ENV PATH=/opt/rtspd/bin:$PATH \
    LANG=C.UTF-8 \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/var/cache/rtspd \
    RTSPD_REGISTRY=/data/registry \
    RTSPD_STATE_DIR=/data/service \
    RAY_USAGE_STATS_ENABLED=0
COPY docker/health.py docker/precompile.py /usr/local/lib/rtspd/
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python3", "-I", "/usr/local/lib/rtspd/health.py"]
STOPSIGNAL SIGTERM
# As process 1, Python would ignore a SIGTERM that came before the service listens for it.
ENTRYPOINT ["tini", "--", "rtspd"]
CMD ["serve"]

FROM base AS tools
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        python3-venv ca-certificates \
    && python3 -m venv /opt/rtspd
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
COPY requirements requirements

FROM tools AS build-cuda
# "===" takes no local variant such as +cpu. The plain Linux build brings its own CUDA libraries.
RUN sed 's/^torch==/torch===/' requirements/runtime.txt > /tmp/pins.txt \
    && pip install -r /tmp/pins.txt \
    && python -c "import torch; assert torch.version.cuda, 'this torch has no CUDA'"
COPY . .
ARG EXTRAS=""
RUN pip install --constraint requirements/dev.txt ".${EXTRAS:+[$EXTRAS]}"

FROM tools AS build-cpu
# An index with torch's CPU build. Without one pip takes the build that it finds, which on the
# public index is the CUDA build: that runs on a CPU too, and is several gigabytes larger.
ARG TORCH_INDEX=""
RUN if [ -n "$TORCH_INDEX" ]; then \
        pip install --no-deps --index-url "$TORCH_INDEX" -c requirements/runtime.txt torch; \
    fi \
    && pip install -r requirements/runtime.txt \
    && python -c "import torch; torch.version.cuda and print('For a small image, set TORCH_INDEX.')"
COPY . .
ARG EXTRAS=""
RUN pip install --constraint requirements/dev.txt ".${EXTRAS:+[$EXTRAS]}"

FROM base AS cuda
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
COPY --from=build-cuda /opt/rtspd /opt/rtspd
USER 10001:10001
WORKDIR /data
RUN python /usr/local/lib/rtspd/precompile.py
VOLUME /data

# Last, so that it is the default target.
FROM base AS cpu
COPY --from=build-cpu /opt/rtspd /opt/rtspd
USER 10001:10001
WORKDIR /data
RUN python /usr/local/lib/rtspd/precompile.py
VOLUME /data
