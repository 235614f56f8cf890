version: 2
project_name: pgepal

before:
  hooks:
    - mkdir -p completions
    - sh -c 'for shell in bash zsh fish; do go run ./cmd/pgepal completion $shell > completions/pgepal.$shell; done'

builds:
  - main: ./cmd/pgepal
    goos: [linux]
    goarch: [amd64, arm64]
    env: [CGO_ENABLED=1] # the SQL parser is C
    flags: [-trimpath]
    ldflags: ["-s -w -X github.com/pgepal/pgepal/internal/cli.release={{ .Tag }}"]
    overrides:
      - goos: linux
        goarch: arm64
        goarm64: v8.0
        env: [CGO_ENABLED=1, CC=aarch64-linux-gnu-gcc]

archives:
  - files: [LICENSE, README.md, docs/*, schemas/*, completions/*, packaging/pgepal.service]

nfpms:
  - formats: [deb, rpm]
    description: A PostgreSQL proxy that enforces a privacy policy
    homepage: https://github.com/pgepal/pgepal
    maintainer: The pgepal project
    license: Apache-2.0
    scripts:
      postinstall: packaging/postinstall.sh
    contents:
      - {dst: /etc/pgepal, type: dir}
      - {src: packaging/pgepal.service, dst: /usr/lib/systemd/system/pgepal.service}
      - {src: packaging/pgepal.sysusers, dst: /usr/lib/sysusers.d/pgepal.conf}
      - {src: completions/pgepal.bash, dst: /usr/share/bash-completion/completions/pgepal}
      - {src: completions/pgepal.zsh, dst: /usr/share/zsh/vendor-completions/_pgepal}
      - {src: completions/pgepal.fish, dst: /usr/share/fish/vendor_completions.d/pgepal.fish}

checksum:
  name_template: checksums.txt
