package s3

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"

	"github.com/minio/minio-go/v7/pkg/credentials"
	"gopkg.in/ini.v1"
)

// Credentials completes the keys in a Config, or says where to get them instead.
type Credentials struct {
	SessionToken  string
	Source        string // where the keys in the Config came from, for errors
	File, Profile string // a shared credentials file, used if the Config has no keys
	InstanceRole  bool
}

// keyring gives each request its credentials. It never falls from one source to another.
type keyring struct {
	source string // completes "the credentials from"
	advice string // what to do if the server refuses them

	mu    sync.Mutex
	fetch func() (credentials.Value, error)
}

func newKeyring(c Config) (*keyring, error) {
	hasKeys := c.AccessKey+c.SecretKey+c.SessionToken != ""
	switch {
	case c.InstanceRole && (hasKeys || c.File != ""):
		return nil, errors.New("S3 takes either keys or the instance's role: leave out one of them")
	case c.InstanceRole:
		return &keyring{source: "the instance's role", advice: "check that the role may use the bucket", fetch: newRole().fetch}, nil
	case !hasKeys && c.File != "":
		file := &sharedFile{path: c.File, profile: cmp.Or(c.Profile, "default")}
		return &keyring{source: fmt.Sprintf("profile %q in %s", file.profile, file.path), advice: "check or renew the keys in that file", fetch: file.fetch}, nil
	case c.AccessKey == "" || c.SecretKey == "":
		return nil, errors.New("S3 needs both an access key and a secret key")
	}
	k := &keyring{source: cmp.Or(c.Source, "the configuration"), advice: "check the access key and the secret key; temporary ones also need their session token"}
	if c.SessionToken != "" {
		k.advice = "check the access key, the secret key and the session token, which may have expired"
	}
	k.fetch = func() (credentials.Value, error) { return keys(c.AccessKey, c.SecretKey, c.SessionToken), nil }
	return k, nil
}

func keys(access, secret, token string) credentials.Value {
	return credentials.Value{AccessKeyID: access, SecretAccessKey: secret, SessionToken: token, SignerType: credentials.SignatureV4}
}

// Retrieve implements credentials.Provider.
func (k *keyring) Retrieve() (credentials.Value, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	value, err := k.fetch()
	if err != nil {
		return value, fmt.Errorf("cannot get S3 credentials from %s: %w", k.source, err)
	}
	return value, nil
}

// RetrieveWithCredContext implements credentials.Provider.
func (k *keyring) RetrieveWithCredContext(*credentials.CredContext) (credentials.Value, error) {
	return k.Retrieve()
}

// IsExpired implements credentials.Provider. Each source does its own caching.
func (*keyring) IsExpired() bool { return true }

// sharedFile reads the keys of a profile. minio's reader is not used, because it would run a
// profile's credential_process, call out for SSO, and quote a malformed line with its secret.
type sharedFile struct {
	path, profile string
	text          []byte // that last came from
	last          credentials.Value
}

// fetch reads the file each time, so that no request is signed with keys that were rotated out.
// While the file is missing or incomplete, as it may be during a rewrite, the last keys stay.
func (f *sharedFile) fetch() (credentials.Value, error) {
	text, err := os.ReadFile(f.path)
	if err == nil && (f.text == nil || !bytes.Equal(text, f.text)) {
		var value credentials.Value
		if value, err = readProfile(text, f.profile); err == nil {
			f.text, f.last = text, value
		}
	}
	if f.text == nil {
		return credentials.Value{}, err
	}
	return f.last, nil
}

func readProfile(text []byte, profile string) (none credentials.Value, _ error) {
	file, err := ini.LoadSources(ini.LoadOptions{InsensitiveKeys: true, SpaceBeforeInlineComment: true, IgnoreContinuation: true,
		ChildSectionDelimiter: "\n"}, text) // or else the profile "a.b" would inherit the keys of "a"
	if err != nil {
		return none, errors.New("the file has a line that is neither [PROFILE] nor NAME = VALUE")
	}
	section, err := file.GetSection(profile)
	if err != nil {
		return none, errors.New("the file has no such profile: add it, or name another in AWS_PROFILE")
	}
	get := func(name string) string { return strings.TrimSpace(section.Key(name).Value()) }
	value := keys(get("aws_access_key_id"), get("aws_secret_access_key"), cmp.Or(get("aws_session_token"), get("aws_security_token")))
	if value.AccessKeyID == "" || value.SecretAccessKey == "" {
		return none, errors.New("the profile needs aws_access_key_id and aws_secret_access_key; credential_process, SSO and role_arn are not used")
	}
	return value, nil
}
