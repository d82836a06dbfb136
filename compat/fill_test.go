//go:build linux

package compat

import (
	"crypto/rand"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"
)

// stock is what a release has stored: one of everything, and what its users hold.
type stock struct {
	t        *testing.T
	old, now cli

	child, suspended, deleted string // tenants
	device, revokedDevice     string // nodes
	login, minted, revoked    string // tokens
	invite, spentInvite       string
	// printed is what the old CLI printed for each of the readings, from the old gateway.
	printed map[string]string
	// setAnew names the fields of those that a restore or an import does not keep.
	setAnew []string
}

// run runs a subtest with a copy of the stock.
func (s *stock) run(name string, test func(*stock)) {
	s.t.Run(name, func(t *testing.T) {
		own := *s
		own.t, own.old.t, own.now.t = t, t, t
		test(&own)
	})
}

// oddKey is one that each object store has to escape.
const oddKey = "odd name/../é"

// manifest takes a tool's name and a version.
const manifest = `{"abi": "tenon/1", "capabilities": ["state", "kv", "alarms", "secrets", "audit"], "secrets": ["api-key"],
	"tools": [{"name": %q, "description": "Version %d.", "safety_class": "reversible", "input_schema": {"type": "object"}}]}`

// steps returns the arguments that run a script on the probe, whose source describes the steps.
func steps(node, script string) []string {
	return []string{"call", node, "run", `{"steps": [` + script + `]}`}
}

// fill has the old CLI store one of everything on its gateway, which the old binary serves.
func fill(t *testing.T, old, now cli) *stock {
	s := &stock{t: t, old: old, now: now}
	s.fillPlugins()
	s.fillData()
	s.fillDevices()
	s.fillTenants()
	s.fillTokens()
	s.printed = s.read(old, true)
	old.do("audit", "export", "--out", "old.jsonl") // which stores a checkpoint in each log
	writeFile(t, old.path("old.jwks"), old.do("audit", "jwks"))
	s.setDueAlarm()
	return s
}

func (s *stock) fillPlugins() {
	c := s.old
	// Every release runs the first one's modules.
	first := releases(s.t)[0].tree(s.t)
	for name, path := range map[string]string{
		"counter.wasm": "cmd/tenon/internal/demo/plugin/counter.wasm",
		"probe.wasm":   "runtime/testdata/probe.wasm",
		"gone.wasm":    "sdk/client/testdata/echo.wasm",
		"extism.wasm":  "runtime/testdata/extism/probe.wasm",
	} {
		writeFile(s.t, c.path(name), readFile(s.t, first.path(path)))
	}
	c.do("keygen", "--out", "ci.key", "--public-out", "ci.pub")
	c.do("trust", "add", "ci.pub")
	c.do("plugin", "deploy", "counter.wasm", "--key", "ci.key", "--token", c.do("token"))
	for version := 1; version <= 2; version++ {
		writeFile(s.t, c.path("probe.json"), fmt.Sprintf(manifest, "run", version))
		c.do("plugin", "deploy", "probe.wasm", "--manifest", "probe.json")
	}
	c.do("plugin", "deploy", "extism.wasm")
	writeFile(s.t, c.path("gone.json"), fmt.Sprintf(manifest, "gone", 5))
	c.do("plugin", "deploy", "gone.wasm", "--manifest", "gone.json", "--version", "5")
	c.do("plugin", "delete", "gone")
}

func (s *stock) fillData() {
	c := s.old
	// Over 1 MiB however it is packed, which takes Badger's value log and several of a cluster's messages.
	large := make([]byte, 3<<19)
	_, _ = rand.Read(large) // never fails
	writeFile(s.t, c.path("large"), string(large))

	c.do("kv", "put", "cleared", "x")
	c.do("kv", "clear", "--yes")
	c.do("kv", "put", "a/b", "plain")
	c.do("kv", "put", "expiring", "for a day", "--ttl", "24h")
	c.do("kv", "put", "large", "@large")
	c.do("kv", "put", "deleted", "x")
	c.do("kv", "delete", "deleted")
	c.do("object", "put", oddKey, "large")

	c.do("call", "kitchen", "increment", `{"by": 7}`)
	c.do("call", "kitchen", "snapshot")
	c.do("call", "kitchen", "count")
	c.do(append(steps("till", `["count"]`), "--idempotency-key", "order-1")...)
	c.do(steps("clock", `["alarm_set", 4102444800000], ["audit", "wound", "{}"]`)...)
	c.do(steps("bell", `["kv_put", 0, "on_alarm", "[[\"kv_get\", 1, \"upgraded\", null], [\"need\", {}, 0], [\"kv_put\", 1, \"rang\", \"yes\", 0]]", 0]`)...)

	writeFile(s.t, c.path("secret"), "hush")
	c.do("secret", "set", "api-key", "--file", "secret")
}

// setDueAlarm sets one that fails, and so is tried again, until the key "upgraded" is there.
func (s *stock) setDueAlarm() {
	s.old.do(steps("bell", fmt.Sprintf(`["alarm_set", %d]`, time.Now().Add(2*time.Second).UnixMilli()))...)
}

func (s *stock) fillDevices() {
	c := s.old
	s.revokedDevice = c.playDevice("revoked.key", 1)
	c.do("device", "revoke", s.revokedDevice)
	s.device = c.playDevice("device.key", 21)
	c.gateway.Await("the devices are offline", func() bool { return !strings.Contains(c.do("device", "list", "--json"), `"online": true`) })
}

// playDevice enrolls a device or resumes it, has it report a target, stops it, and returns its node.
func (c cli) playDevice(keyFile string, target int) (node string) {
	c.t.Helper()
	cmd := c.command("device", "simulate", "--device-key", keyFile, "--url", c.gateway.URL)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	stdout, err := cmd.StdoutPipe()
	check(c.t, err)
	check(c.t, cmd.Start())
	defer func() {
		_ = cmd.Process.Signal(os.Interrupt) // it may have ended
		if err := cmd.Wait(); err != nil {
			c.t.Errorf("the device: %v\n%s", err, &stderr)
		}
	}()
	_, err = fmt.Fscanln(stdout, &node)
	check(c.t, err)
	c.do("shadow", "patch", node, fmt.Sprintf(`{"desired": {"target": %d}}`, target))
	c.gateway.Await("the device reports", func() bool {
		return fmt.Sprint(c.fields("shadow", "get", node)["reported"]) == fmt.Sprintf("map[target:%d]", target)
	})
	return node
}

func (s *stock) fillTenants() {
	c := s.old
	signUp := func(key string, flags ...string) string {
		s.spentInvite = c.do("tenant", "invite")
		return fmt.Sprint(c.fields(append([]string{"tenant", "init", "--out", key, "--invite", s.spentInvite}, flags...)...)["tenant_id"])
	}
	s.child = signUp("first.key", "--self-managed")
	c.do("trust", "login-key", "--key", "first.key", "--out", "child.key")
	c.do("kv", "put", "a/b", "the child's", "--key", "child.key")
	c.do("operator", "limit", s.child, "rate-limit=500")
	s.suspended = signUp("suspended.key")
	c.do("tenant", "suspend", s.suspended)
	s.deleted = signUp("deleted.key")
	c.do("kv", "put", "a/b", "kept for now", "--key", "deleted.key")
	c.do("tenant", "delete", "--yes", "--key", "deleted.key")
	s.invite = c.do("tenant", "invite")
}

func (s *stock) fillTokens() {
	c := s.old
	s.login = c.do("token")
	s.minted = c.do("token", "mint", "--scope", "tools:invoke", "--sub", "kiosk", "--ttl", "24h")
	doomed := c.fields("token", "mint", "--scope", "tools:invoke", "--sub", "doomed", "--ttl", "24h")
	s.revoked = fmt.Sprint(doomed["token"])
	c.do("token", "revoke", fmt.Sprint(doomed["jti"]))
}
