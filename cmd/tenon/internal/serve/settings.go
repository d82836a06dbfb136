// Package serve turns the settings of `tenon serve` into a gateway, and runs it as this process.
package serve

import (
	"cmp"
	"errors"
	"io"
	"log/slog"
	"os"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/runtime"
)

// Settings are the flags of `tenon serve` as they were given.
type Settings struct {
	// Gateway has the settings that need no completing, and a DataDir that may be empty.
	Gateway runtime.Config
	Cluster runtime.ClusterConfig
	S3      runtime.S3Config
	Limits  []limits.Row

	LogLevel, LogFormat string
}

// Config completes the settings, for a gateway that logs to log.
func (s Settings) Config(log io.Writer) (cfg runtime.Config, err error) {
	cfg = s.Gateway
	if cfg.DataDir, err = connect.DataDir(cfg.DataDir); err != nil {
		return cfg, err
	}
	if cfg.S3, err = objectStore(s.S3); err != nil {
		return cfg, err
	}
	if cfg.Logger, err = newLogger(log, s.LogLevel, s.LogFormat); err != nil {
		return cfg, err
	}
	if c := s.Cluster; c.Listen+c.SecretFile+c.NATSURL+c.NATSCredentialsFile != "" || len(c.Peers) > 0 {
		cfg.Cluster = &c
	}
	cfg.Limits = make(map[string]string)
	for _, row := range s.Limits {
		cfg.Limits[row.Flag] = row.Value.String()
	}
	return cfg, nil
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

func newLogger(w io.Writer, levelName, format string) (*slog.Logger, error) {
	var level slog.Level
	if err := level.UnmarshalText([]byte(levelName)); err != nil {
		return nil, err
	}
	options := &slog.HandlerOptions{Level: level}
	if format == "json" {
		return slog.New(slog.NewJSONHandler(w, options)), nil
	}
	return slog.New(slog.NewTextHandler(w, options)), nil
}
