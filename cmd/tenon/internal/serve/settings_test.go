package serve_test

import (
	"io"
	"reflect"
	"testing"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/serve"
	"github.com/tenon-gateway/tenon/runtime"
)

func TestAnyClusterSettingMakesAMember(t *testing.T) {
	s := serve.Settings{Gateway: runtime.Config{DataDir: "data"}, LogLevel: "info"}
	if cfg, err := s.Config(io.Discard); err != nil || cfg.Cluster != nil || cfg.S3 != nil {
		t.Errorf("with no settings: %+v, %v", cfg, err)
	}
	for _, s.Cluster = range []runtime.ClusterConfig{
		{Listen: "x"}, {Peers: []string{"x"}}, {SecretFile: "x"}, {NATSURL: "x"}, {NATSCredentialsFile: "x"},
	} {
		if cfg, err := s.Config(io.Discard); err != nil || !reflect.DeepEqual(cfg.Cluster, &s.Cluster) {
			t.Errorf("%+v became %+v, %v", s.Cluster, cfg.Cluster, err)
		}
	}
}
