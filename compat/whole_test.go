//go:build linux

package compat

import (
	"encoding/hex"

	"github.com/tenon-gateway/tenon/internal/testenv/process"
)

// wantWhole checks that g, which the new binary serves, has all of the stock and can go on from it.
func (s *stock) wantWhole(g *process.Gateway) {
	old, now := s.old.at(g), s.now.at(g)
	s.wantSameReadings(old, true)
	s.wantWorkToGoOn(now)

	now.want(hex.EncodeToString([]byte("hush")), steps("till", `["secret_get", "api-key", null]`)...)
	now.want(`"n":1,`, append(steps("till", `["count"]`), "--idempotency-key", "order-1")...)
	now.want(`"n":2,`, steps("till", `["count"]`)...)
	now.do("plugin", "rollback", "probe", "1")
	s.wantCredentials(now)

	now.do("audit", "verify", "old.jsonl", "--jwks", "old.jwks")
	now.do("audit", "verify", "--jwks", "old.jwks", "--since", "old.jsonl")
	old.do("audit", "verify", "--jwks", "old.jwks", "--since", "old.jsonl")
}

func (s *stock) wantCredentials(now cli) {
	now.do("tenant", "show", "--token", s.login)
	now.do("tenant", "show", "--no-token-cache")
	now.do("call", "kitchen", "read", "--token", s.minted)
	now.refused("E_SCOPE_DENIED", "kv", "list", "--token", s.minted)
	now.refused("E_UNAUTHENTICATED", "call", "kitchen", "read", "--token", s.revoked)

	now.do("tenant", "show", "--key", "child.key", "--no-token-cache")
	now.refused("E_UNAUTHENTICATED", "tenant", "show", "--key", "first.key", "--no-token-cache")
	now.refused("E_TENANT_INACTIVE", "tenant", "show", "--key", "suspended.key")
	now.refused("E_TENANT_INACTIVE", "tenant", "show", "--key", "deleted.key")
	now.do("operator", "restore", s.deleted)
	now.want("kept for now", "kv", "get", "a/b", "--key", "deleted.key")

	now.refused("E_ENROLLMENT_DENIED", "tenant", "init", "--out", "late.key", "--invite", s.spentInvite)
	now.do("tenant", "init", "--out", "late.key", "--invite", s.invite)
}

// wantWorkToGoOn uses the part of the stock that an export holds too.
func (s *stock) wantWorkToGoOn(now cli) {
	now.do("kv", "put", "upgraded", "yes") // which lets the due alarm succeed
	if object, err := now.try("object", "get", oddKey); object != readFile(s.t, now.path("large")) {
		s.t.Errorf("the large object differs, and has %d bytes: %v", len(object), err)
	}
	now.want(`"count":8`, "call", "kitchen", "increment")
	now.want("2", "call", "kitchen", "count")
	now.refused("E_ROLLBACK", "plugin", "deploy", "gone.wasm", "--manifest", "gone.json", "--version", "4")
	now.do("plugin", "deploy", "gone.wasm", "--manifest", "gone.json", "--key", "ci.key", "--token", now.do("token"))

	if node := now.playDevice("device.key", 18); node != s.device {
		s.t.Errorf("the device %s came back as %s", s.device, node)
	}
	now.await(`"rang"`, "kv", "list", "--json")
}
