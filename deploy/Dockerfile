# Build from the repository's root:
#   docker buildx build -f deploy/Dockerfile --platform linux/amd64,linux/arm64 -t cgwatch .
# BASE_IMAGE is any Debian or Ubuntu image with Node and npm.
ARG BASE_IMAGE=node:24-trixie-slim

# What this stage builds is the same for every architecture.
FROM --platform=$BUILDPLATFORM $BASE_IMAGE AS build
WORKDIR /src
COPY scripts/setup.sh scripts/
COPY .npmrc package*.json ./
RUN scripts/setup.sh build
COPY . .
RUN scripts/build.sh

FROM $BASE_IMAGE AS runtime
RUN apt-get update -qq && apt-get install -y -qq --no-install-recommends libbpf1 >/dev/null
WORKDIR /opt/cgwatch
COPY .npmrc LICENSE package*.json ./
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund
COPY --from=build /src/dist/bin dist/bin
COPY --from=build /src/dist/bpf dist/bpf
COPY deploy/image-root.sh /
RUN /image-root.sh /image

FROM scratch
COPY --from=runtime /image /
ENV PATH=/usr/local/bin
EXPOSE 9847
ENTRYPOINT ["cgwatch"]
CMD ["run"]
