package main

import (
	"cmp"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/conffile"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/envflag"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/internal/gc"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/runtime"
)

func (a *app) serveCommand() *cobra.Command {
	var (
		cfg        runtime.Config
		file       string
		node       runtime.ClusterConfig
		s3         runtime.S3Config
		enrollment = oneOf("allowlist", "open")
		logLevel   = oneOf("info", "debug", "warn", "error")
		logFormat  = oneOf("text", "json")
		retention  = oneOf("operational", "transient")
		grace      time.Duration
		table      = limits.Default().Table()
	)
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run a gateway",
		Long: "Run a gateway until SIGINT or SIGTERM. SIGHUP reloads the TLS certificate.\n\n" +
			"The first start creates the default tenant. Its key stays in the data directory, where the\n" +
			"other commands find it.",
		Args: between(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if file != "" {
				if err := conffile.Apply(cmd.Flags(), file, isGiven); err != nil {
					return err
				}
			}
			if cfg.DataDir, err = connect.DataDir(cfg.DataDir); err != nil {
				return err
			}
			if cfg.S3, err = objectStore(s3); err != nil {
				return err
			}
			if cfg.Logger, err = newLogger(logLevel.value, logFormat.value); err != nil {
				return err
			}
			if node.Listen+node.SecretFile+node.NATSURL+node.NATSCredentialsFile != "" || len(node.Peers) > 0 {
				cfg.Cluster = &node
			}
			cfg.OpenEnrollment = enrollment.value == "open"
			cfg.InvocationRetention, cfg.PurgeGrace = retention.value, &grace
			cfg.Limits = make(map[string]string)
			for _, row := range table {
				cfg.Limits[row.Flag] = row.Value.String()
			}
			return a.serve(cmd, cfg)
		},
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVar(&file, conffile.Flag, "", "TOML `FILE` whose keys are these flags; a flag or a variable beats it")
	f.StringVar(&cfg.DataDir, "data", "", dataUsage)
	f.StringVar(&cfg.Listen, "listen", connect.DefaultAddress, "`HOST:PORT` to listen on; port 0 takes a free one")
	f.StringVar(&cfg.PublicURL, "public-url", "", "`URL` by which clients reach the gateway (default: the listen address)")
	f.StringVar(&cfg.TLSCertFile, "tls-cert", "", "PEM `FILE` of a certificate chain, to serve HTTPS; reloaded when it changes")
	f.StringVar(&cfg.TLSKeyFile, "tls-key", "", "PEM `FILE` of the certificate's private key")
	f.StringVar(&cfg.MetricsListen, "metrics-listen", "", "private `HOST:PORT` for metrics and profiles, which need no token (default: none)")
	f.DurationVar(&cfg.DrainDelay, "drain-delay", 0, "how long to serve on after SIGTERM while /readyz answers 503")
	f.Var(enrollment, "enrollment", "who may sign up: the DIDs in --allow-did, or anyone")
	f.StringSliceVar(&cfg.AllowDIDs, "allow-did", nil, "`DID` that may sign up; repeat for more")
	f.StringVar(&cfg.SigningKeyFile, "signing-key", "", "key `FILE` from tenon keygen that signs tokens (default: one kept in --data)")
	f.BoolVar(&cfg.RotateSigningKey, "rotate-signing-key", false, "accept a --signing-key that is not the last one; the old one still verifies")
	f.StringSliceVar(&cfg.TrustedProxies, "trusted-proxy", nil, "`ADDRESS` or CIDR range of a proxy whose forwarded client address is believed; repeat for more")
	f.DurationVar(&grace, "purge-grace", 30*24*time.Hour, "how long a deleted tenant's data is kept; may be 0")
	f.Var(retention, "invocation-retention", "keep the invocation log for 30 days, or for 7")
	f.BoolVar(&cfg.Egress, "egress", false, "let plugins send HTTP requests to the public hosts that their manifests list")
	f.StringSliceVar(&cfg.EgressAllow, "egress-allow", nil, "`ADDRESS` or CIDR range that plugins may reach although it is not public; repeat for more")
	f.StringVar(&cfg.SecretsKeyFile, "secrets-key", "", "key `FILE` from tenon keygen that encrypts secrets (default: one kept in --data)")
	f.StringVar(&node.Listen, "cluster-listen", "", "`HOST:PORT` on which this node of a cluster talks to the others")
	f.StringSliceVar(&node.Peers, "cluster-peers", nil, "`HOST:PORT` of each node's --cluster-listen, with commas between them")
	f.StringVar(&node.SecretFile, "cluster-secret-file", "", "`FILE` with a secret that all nodes share")
	f.StringVar(&node.NATSURL, "nats-url", "", "`URL` of an existing NATS cluster with JetStream, in place of the --cluster flags")
	f.StringVar(&node.NATSCredentialsFile, "nats-creds", "", "credentials `FILE` for --nats-url")
	f.StringVar(&s3.Endpoint, "s3-endpoint", "", "`URL` of an S3 server for objects (default: a folder in --data, or JetStream in a cluster)")
	f.StringVar(&s3.Bucket, "s3-bucket", "", "S3 bucket `NAME`")
	f.StringVar(&s3.Region, "s3-region", "", "S3 `REGION`")
	f.StringVar(&s3.AccessKey, "s3-access-key", "", "S3 access `KEY` (default $AWS_ACCESS_KEY_ID)")
	f.StringVar(&s3.SecretKey, "s3-secret-key", "", "S3 secret `KEY`, best given as a variable (default $AWS_SECRET_ACCESS_KEY)")
	f.Var(logLevel, "log-level", "least severe level to log")
	f.Var(logFormat, "log-format", "format of the log, which goes to standard error")
	for _, row := range table {
		f.Var(row.Value, row.Flag, row.Usage)
	}
	return cmd
}

// isGiven reports whether the command line or a variable has set f.
func isGiven(f *pflag.Flag) bool {
	return f.Changed || strings.TrimSpace(os.Getenv(envflag.Name(f.Name))) != ""
}

func (a *app) serve(cmd *cobra.Command, cfg runtime.Config) error {
	ctx, stop := interruptible(cmd)
	defer stop()
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)
	gc.Tune()
	gateway, err := runtime.OpenContext(ctx, cfg)
	if err != nil {
		return err
	}
	if url := gateway.MetricsURL(); url != "" {
		a.out.line("Metrics at %s/metrics", url)
	}
	a.out.line("Serving %s from %s", gateway.URL(), cfg.DataDir)
	served := make(chan error, 1)
	go func() {
		served <- gateway.Serve()
		stop()
	}()
	for {
		select {
		case <-hangUps:
			if err := gateway.ReloadTLS(); err != nil {
				cfg.Logger.Warn("SIGHUP: keeping the old TLS certificate", "error", err)
			}
		case <-ctx.Done():
			stop() // from here on, a second signal ends the process
			return errors.Join(gateway.Close(), <-served)
		}
	}
}

// objectStore completes the S3 flags, and returns nil if there are none.
func objectStore(s3 runtime.S3Config) (*runtime.S3Config, error) {
	if s3.Endpoint == "" && s3.Bucket == "" {
		return nil, nil
	}
	if s3.Endpoint == "" || s3.Bucket == "" {
		return nil, errors.New("--s3-endpoint and --s3-bucket go together: give both, or neither to keep objects in the data directory")
	}
	s3.AccessKey = cmp.Or(s3.AccessKey, os.Getenv("AWS_ACCESS_KEY_ID"))
	s3.SecretKey = cmp.Or(s3.SecretKey, os.Getenv("AWS_SECRET_ACCESS_KEY"))
	if s3.AccessKey == "" || s3.SecretKey == "" {
		return nil, hint.With(errors.New("S3 needs an access key and a secret key"),
			"set TENON_S3_ACCESS_KEY and TENON_S3_SECRET_KEY, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	return &s3, nil
}

func newLogger(levelName, format string) (*slog.Logger, error) {
	var level slog.Level
	if err := level.UnmarshalText([]byte(levelName)); err != nil {
		return nil, err
	}
	options := &slog.HandlerOptions{Level: level}
	if format == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, options)), nil
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options)), nil
}
