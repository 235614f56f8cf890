FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=
RUN go build -trimpath -ldflags "-s -w -X github.com/pgepal/pgepal/internal/cli.release=$VERSION" -o /pgepal ./cmd/pgepal

# The SQL parser is C, so the program needs a C library.
FROM debian:bookworm-slim
RUN useradd --system --uid 10001 pgepal && install -d -o pgepal -m 700 /var/lib/pgepal
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /pgepal /usr/bin/pgepal
USER 10001
WORKDIR /etc/pgepal
VOLUME /var/lib/pgepal
EXPOSE 6543
ENTRYPOINT ["pgepal"]
CMD ["serve"]
