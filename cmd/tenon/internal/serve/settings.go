// Package serve turns the settings of `tenon serve` into a gateway, and runs it as this process.
package serve

import (
	"io"
	"log/slog"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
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
	if cfg.S3, err = objectStore(s.S3, &cfg.S3Credentials); err != nil {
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
