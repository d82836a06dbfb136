version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - misspell
    - nolintlint
    - revive
    - unconvert
  settings:
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: exported
          arguments: [disableStutteringCheck]
        - name: package-comments
        - name: error-return
        - name: indent-error-flow
        - name: receiver-naming
        - name: var-naming
    # Which folder may import which. In a lax rule the longest matching prefix decides. Tests may
    # put the layers together, but only storage ever sees Badger or minio.
    depguard:
      rules:
        stores:
          list-mode: lax
          files: ["$all", "!${config-path}/storage/**"]
          deny:
            - { pkg: github.com/dgraph-io/badger, desc: "reach data through storage's tenant-scoped handles" }
            - { pkg: github.com/minio/minio-go, desc: "reach objects through storage's tenant-scoped handles" }
        nats:
          list-mode: lax
          files: ["$all", "!${config-path}/runtime/internal/cluster/**", "!$test"]
          deny:
            - { pkg: github.com/nats-io/nats-server, desc: "only the cluster embeds a NATS server" }
        commands:
          list-mode: lax
          files: ["${config-path}/cmd/tenon/internal/**"]
          deny:
            - { pkg: github.com/spf13/cobra, desc: "flags and printing stay in package main" }
        runtime:
          list-mode: lax
          files: ["${config-path}/runtime/**", "!$test"]
          deny:
            - { pkg: github.com/tenon-gateway/tenon/cmd, desc: "runtime does not import its users" }
            - { pkg: github.com/tenon-gateway/tenon/benchmarks, desc: "runtime does not import its users" }
        on-the-engine:
          list-mode: lax
          files: ["${config-path}/runtime/internal/{move,sockets}/**", "!$test"]
          allow:
            - github.com/tenon-gateway/tenon/runtime/internal/audit
            - github.com/tenon-gateway/tenon/runtime/internal/devices
            - github.com/tenon-gateway/tenon/runtime/internal/secrets
            - github.com/tenon-gateway/tenon/runtime/internal/shadow
            - github.com/tenon-gateway/tenon/runtime/internal/tenants
            - github.com/tenon-gateway/tenon/runtime/internal/engine
          deny:
            - { pkg: github.com/tenon-gateway/tenon/runtime, desc: "sockets and move may import only the engine and the services" }
            - { pkg: github.com/valyala/fasthttp, desc: "only a front end knows a protocol" }
            - { pkg: github.com/fasthttp/websocket, desc: "only a front end knows a protocol" }
        engine:
          list-mode: lax
          files: ["${config-path}/runtime/internal/engine/**", "!$test"]
          allow:
            - github.com/tenon-gateway/tenon/runtime/internal/audit
            - github.com/tenon-gateway/tenon/runtime/internal/devices
            - github.com/tenon-gateway/tenon/runtime/internal/secrets
            - github.com/tenon-gateway/tenon/runtime/internal/shadow
            - github.com/tenon-gateway/tenon/runtime/internal/tenants
          deny:
            - { pkg: github.com/tenon-gateway/tenon/runtime, desc: "the engine may import only the services" }
            - { pkg: github.com/valyala/fasthttp, desc: "only a front end knows a protocol" }
            - { pkg: github.com/fasthttp/websocket, desc: "only a front end knows a protocol" }
        services:
          list-mode: lax
          files: ["${config-path}/runtime/internal/{audit,devices,secrets,shadow,tenants}/**", "!$test"]
          allow:
            - github.com/tenon-gateway/tenon/runtime/internal/audit
            - github.com/tenon-gateway/tenon/runtime/internal/devices
            - github.com/tenon-gateway/tenon/runtime/internal/secrets
            - github.com/tenon-gateway/tenon/runtime/internal/shadow
            - github.com/tenon-gateway/tenon/runtime/internal/tenants
          deny:
            - { pkg: github.com/tenon-gateway/tenon/runtime, desc: "the services may import only each other" }
            - { pkg: github.com/valyala/fasthttp, desc: "only a front end knows a protocol" }
            - { pkg: github.com/fasthttp/websocket, desc: "only a front end knows a protocol" }
        actors:
          list-mode: lax
          files: ["${config-path}/actors/**", "!$test"]
          allow:
            - github.com/tenon-gateway/tenon/actors
            - github.com/tenon-gateway/tenon/internal/
            - github.com/tenon-gateway/tenon/storage
          deny:
            - { pkg: github.com/tenon-gateway/tenon, desc: "actors may import only storage and internal" }
            - { pkg: github.com/tetratelabs/wazero, desc: "actors know no wasm" }
        plugins:
          list-mode: lax
          files: ["${config-path}/plugins/**", "!$test"]
          allow:
            - github.com/tenon-gateway/tenon/hostabi
            - github.com/tenon-gateway/tenon/internal/
            - github.com/tenon-gateway/tenon/plugins
            - github.com/tenon-gateway/tenon/storage
          deny:
            - { pkg: github.com/tenon-gateway/tenon, desc: "plugins may import only hostabi, storage and internal" }
        hostabi:
          list-mode: lax
          files: ["${config-path}/hostabi/**", "!$test"]
          allow:
            - github.com/tenon-gateway/tenon/hostabi
            - github.com/tenon-gateway/tenon/internal/
          deny:
            - { pkg: github.com/tenon-gateway/tenon, desc: "hostabi may import only internal" }
        storage:
          list-mode: lax
          files: ["${config-path}/storage/**", "!$test"]
          allow:
            - github.com/tenon-gateway/tenon/internal/
            - github.com/tenon-gateway/tenon/storage
          deny:
            - { pkg: github.com/tenon-gateway/tenon, desc: "storage may import only internal" }
        leaves:
          list-mode: lax
          files: ["${config-path}/internal/**"]
          allow:
            - github.com/tenon-gateway/tenon/internal/
          deny:
            - { pkg: github.com/tenon-gateway/tenon, desc: "internal holds only leaves, which import nothing but each other" }
        test-helpers:
          list-mode: lax
          files: ["$all", "!$test", "!${config-path}/internal/testenv/**", "!${config-path}/runtime/internal/integration/**"]
          deny:
            - { pkg: github.com/tenon-gateway/tenon/internal/testenv, desc: "only tests import their helpers" }
        sdk:
          list-mode: lax
          files: ["${config-path}/sdk/**", "!$test"]
          allow:
            - github.com/tenon-gateway/tenon/internal/
            - github.com/tenon-gateway/tenon/sdk
          deny:
            - { pkg: github.com/tenon-gateway/tenon, desc: "the SDKs do not import the host" }
        guests:
          list-mode: strict
          files: ["${config-path}/sdk/go/**", "${config-path}/sdk/examples/**", "!$test"]
          allow:
            - $gostd
            - github.com/tenon-gateway/tenon/sdk/go
  exclusions:
    rules:
      - linters: [errcheck]
        text: "Error return value of `.*Close` is not checked"

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
