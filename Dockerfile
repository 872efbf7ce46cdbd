# UNBUILT: no container engine has built or run this file. docs/deployment.md says how to run it.
FROM node:22-bookworm-slim AS build
WORKDIR /source
COPY . .
RUN npm ci --ignore-scripts && npm pack && mv zygote-netboot-*.tgz /zygote.tgz

FROM node:22-bookworm-slim
RUN apt-get update \
  && apt-get install -y --no-install-recommends ca-certificates iproute2 ipxe python3-jinja2 python3-yaml xz-utils zstd \
  && rm -rf /var/lib/apt/lists/*
COPY --from=build /zygote.tgz /tmp/zygote.tgz
RUN npm install --global /tmp/zygote.tgz && rm -rf /tmp/zygote.tgz /root/.npm
WORKDIR /site
VOLUME /site
ENTRYPOINT ["zygote"]
CMD ["serve"]
