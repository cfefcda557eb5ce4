# From the top of the repository: docker build -f docker/Dockerfile -t postseal .

FROM rust:1.95-bookworm AS build
RUN apt-get update && apt-get install -y --no-install-recommends \
    dpkg-dev libclang-dev libssl-dev libxml2-dev libxmlsec1-dev pkg-config python3
WORKDIR /source
COPY . .
RUN packaging/deb.sh /package

FROM debian:bookworm-slim
# A fixed number, so that volumes keep their owner from one image to the next.
RUN groupadd --gid 10025 postseal && \
    useradd --uid 10025 --gid postseal --home /var/lib/postseal --shell /usr/sbin/nologin postseal
RUN --mount=from=build,source=/package,target=/package \
    apt-get update && apt-get install -y --no-install-recommends /package/postseal_*.deb && \
    rm -rf /var/lib/apt/lists/*
USER 10025:10025
VOLUME /var/lib/postseal
EXPOSE 10025 10027 10030 8025
# Asks the admin port, so the configuration needs an [admin] table.
HEALTHCHECK --interval=10s --start-period=30s CMD ["postseal", "check", "--ready"]
ENTRYPOINT ["postseal"]
CMD ["serve"]
