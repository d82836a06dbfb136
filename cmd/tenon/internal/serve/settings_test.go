package serve_test

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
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

func TestWhereS3CredentialsComeFrom(t *testing.T) {
	type creds = runtime.S3Credentials
	const aws = "AWS_ACCESS_KEY_ID=a AWS_SECRET_ACCESS_KEY=s AWS_SESSION_TOKEN=t"
	home := t.TempDir()
	usual := filepath.Join(home, ".aws", "credentials")
	if err := errors.Join(os.Mkdir(filepath.Dir(usual), 0o700), os.WriteFile(usual, nil, 0o600)); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		name, env, key string // key is given as both flags
		flags, want    creds
		fails          bool
	}{
		{name: "variables", env: aws + " AWS_PROFILE=p", want: creds{SessionToken: "t", Source: "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_SESSION_TOKEN"}},
		{name: "another key's token", env: aws, key: "k", want: creds{Source: "--s3-access-key and --s3-secret-key"}},
		{name: "flags", env: aws, key: "k", flags: creds{SessionToken: "f"}, want: creds{SessionToken: "f", Source: "--s3-access-key, --s3-secret-key and --s3-session-token"}},
		{name: "the usual file", want: creds{File: usual}},
		{name: "a named file", env: "AWS_SHARED_CREDENTIALS_FILE=f AWS_PROFILE=p", want: creds{File: "f", Profile: "p"}},
		{name: "a role", env: aws, flags: creds{InstanceRole: true}, want: creds{InstanceRole: true}},
		{name: "a role and keys", key: "k", flags: creds{InstanceRole: true}, fails: true},
		{name: "half of the keys", env: "AWS_ACCESS_KEY_ID=a", fails: true},
		{name: "nothing", env: "HOME= USERPROFILE=", fails: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Setenv("HOME", home)
			t.Setenv("USERPROFILE", home)
			for variable := range strings.FieldsSeq("AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY AWS_SESSION_TOKEN AWS_SHARED_CREDENTIALS_FILE AWS_PROFILE AWS_DEFAULT_PROFILE " + c.env) {
				name, value, _ := strings.Cut(variable, "=")
				t.Setenv(name, value)
			}
			cfg, err := serve.Settings{Gateway: runtime.Config{DataDir: "data", S3Credentials: c.flags}, LogLevel: "info",
				S3: runtime.S3Config{Endpoint: "e", Bucket: "b", AccessKey: c.key, SecretKey: c.key}}.Config(io.Discard)
			if (err != nil) != c.fails || err == nil && cfg.S3Credentials != c.want {
				t.Errorf("got %+v, %v", cfg.S3Credentials, err)
			}
		})
	}
}
