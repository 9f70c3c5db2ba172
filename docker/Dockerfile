# One image for every part. Build it from the top of the checkout:
#   docker build -f docker/Dockerfile -t speedcs:local .
FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY framework framework
COPY registry registry
COPY components components
COPY couplings couplings
# constraints.txt pins every version.
# hadolint ignore=DL3013
RUN python -m venv --without-pip /opt/speedcs \
 && pip --python /opt/speedcs/bin/python install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim-bookworm
COPY --from=build /opt/speedcs /opt/speedcs
# A new volume takes its owner from the folder that it covers.
RUN useradd --uid 10001 --no-create-home --home-dir /tmp speedcs \
 && install -d -o speedcs -m 700 /srv/runs /srv/keys \
    /srv/keys/registry /srv/keys/coordinator /srv/keys/lp /srv/keys/factory
ENV PATH=/opt/speedcs/bin:$PATH
USER 10001
WORKDIR /srv/runs
ENTRYPOINT ["speedcs"]
CMD ["--help"]
